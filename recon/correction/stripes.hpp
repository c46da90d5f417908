#pragma once

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// Clears, in a row of stripes, what is equally strong on both sides of the axis: that is a centred object, such as a
/// tube. `scratch` is as long as the row.
void spare_centred_features(std::span<float> stripes, double axis_column, std::span<float> scratch) noexcept;

/// The pattern that makes rings, after Tadepalli (6.2): the mean over views of what an edge-preserving filter takes
/// out of their rows. Means are kept for the last few blocks of views, and each pixel's highest and lowest are left
/// out.
class StripePattern {
 public:
  static constexpr int kBlocks = 8;

  StripePattern(const Scanner& scanner, Backend& backend, ImageKernels& kernels);

  void begin_scan() noexcept;

  /// Adds views to the pattern. `copy` holds the same views, and is overwritten.
  void add(const float* views, float* copy, size_t count) noexcept;

  /// The pattern of the blocks so far, as a view in device memory. The open block counts too if `all` is set, or if no
  /// block is closed.
  const float* pattern(bool all) noexcept;

 private:
  void close_block() noexcept;

  ViewLayout layout_;
  double axis_column_;
  LineFilter filter_;
  StripeTest test_;
  int64_t block_views_;
  Backend& backend_;
  ImageKernels& kernels_;
  float* sums_;
  float* pattern_;
  std::span<float> blocks_;  ///< The blocks' means, as [block][pixel], in host memory.
  std::span<float> staged_;
  std::vector<float> scratch_;
  int64_t blocks_closed_ = 0;
  int64_t in_block_ = 0;
  bool stale_ = true;
};

}  // namespace tomoloop
