#pragma once

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// A penalty on the volume, in the form that separable surrogates need. It is weighted against data of curvature 1.
class Regulariser {
 public:
  virtual ~Regulariser() = default;

  /// An upper bound of what the penalty adds to the curvature of a voxel's surrogate.
  [[nodiscard]] virtual float curvature() const noexcept = 0;

  /// Writes the penalty's gradient for the slabs of `slices` to `slopes`, which is device memory.
  virtual void slopes(const SlabRingBuffer& volume, SliceRange slices, float* slopes) noexcept = 0;
};

}  // namespace tomoloop
