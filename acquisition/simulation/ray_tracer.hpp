#pragma once

#include <span>

#include "acquisition/simulation/phantom.hpp"
#include "config/coverage.hpp"

namespace tomoloop {

/// Exact line integrals through a phantom, along the ray to each pixel's centre.
class RayTracer {
 public:
  explicit RayTracer(const Scanner& scanner);

  /// Fills `integrals`, which is [row][column].
  void trace(const Phantom& phantom, Pose pose, std::span<float> integrals) const;

 private:
  /// In the frame that turns and moves with the gantry: along eu, ew and ez.
  struct Ray {
    Vector3 origin;
    Vector3 direction;
  };

  /// The columns and rows that a solid, given in the gantry's frame, can shade.
  [[nodiscard]] std::array<Interval, 2> shadow(const Solid& solid) const;

  Scanner scanner_;
  std::vector<Ray> rays_;
};

}  // namespace tomoloop
