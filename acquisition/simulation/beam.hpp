#pragma once

#include <optional>

#include "acquisition/simulation/motion.hpp"
#include "acquisition/simulation/ray_tracer.hpp"
#include "acquisition/simulation/spectrum.hpp"

namespace tomoloop {

/// What reaches the detector of a real beam: with a spectrum, a bow-tie filter, pixels that have an area, and scatter,
/// as far as the imperfections ask for those.
class RealBeam {
 public:
  RealBeam(const Scanner& scanner, const Phantom& phantom, const Imperfections& imperfections);

  /// Fills `view`, which is [row][column], with the share of the open beam at the axis. Without a pose, it is a flat.
  void expose(std::optional<Pose> pose, std::span<float> view, int64_t number = 0);

 private:
  void add_primary(const RayTracer& tracer, std::optional<Pose> pose, std::span<float> view, int64_t number);
  void add_scatter(std::span<float> view) const;

  Detector detector_;
  Imperfections imperfections_;
  Spectrum spectrum_;
  std::array<Phantom, kMaterials> parts_;
  std::vector<RayTracer> tracers_;  ///< One for each ray of a pixel.
  std::vector<float> bow_tie_;      ///< Its line integral at each column.
  std::array<std::vector<float>, kMaterials> integrals_;
  std::vector<float> flat_;
};

}  // namespace tomoloop
