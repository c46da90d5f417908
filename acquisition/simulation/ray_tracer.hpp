#pragma once

#include <span>

#include "acquisition/simulation/phantom.hpp"

namespace tomoloop {

/// Exact line integrals through a phantom, along the ray to each pixel's centre.
class RayTracer {
 public:
  explicit RayTracer(const Scanner& scanner);

  /// Fills `integrals`, which is [row][column]. The view's number says where a flying focal spot is.
  void trace(const Phantom& phantom, Pose pose, std::span<float> integrals, int64_t view = 0) const;

 private:
  /// In the frame that turns and moves with the gantry: along eu, ew and ez.
  struct Ray {
    Vector3 origin;
    Vector3 direction;
    double per_level = 1;  ///< Its length for each mm that it advances in the plane.
    double per_rise = 0;   ///< Its length for each mm that it rises; 0 if it is level.
  };

  /// The columns and rows that a solid, given in the gantry's frame, can shade.
  [[nodiscard]] std::array<Interval, 2> shadow(const Solid& solid) const;

  void add_solid(const Solid& solid, std::span<float> integrals) const;
  void add_upright_prism(const Solid& solid, std::span<float> integrals) const;

  Scanner scanner_;
  std::vector<Ray> rays_;
  double reach_mm_ =
      0;  ///< No ray is farther from the table position along z, within twice the axis's distance from the source.
};

}  // namespace tomoloop
