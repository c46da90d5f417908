#pragma once

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// Clears, in a row of stripes, what is strong on both sides of the axis alike. It belongs to a centred object, such as
/// a tube. `scratch` is as long as the row.
void spare_centred_features(std::span<float> stripes, double axis_column, std::span<float> scratch) noexcept;

/// The pattern that makes rings, after Tadepalli (6.2): the mean over views of what an edge-preserving filter takes
/// out of their rows. Means are kept for the last few blocks of views, and each pixel's highest and lowest are left
/// out.
class StripePattern {
 public:
  static constexpr int kBlocks = 8;

  StripePattern(const Scanner& scanner, Backend& backend, ImageKernels& kernels);

  void begin_scan() noexcept;

  /// `copy` has the same views, and is spoilt.
  void add(const float* views, float* copy, size_t count) noexcept;

  /// Of the blocks so far, as a view in device memory. With `all`, or if there is none, the open block counts too.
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
  std::span<float> blocks_;  ///< [block][pixel], on the host like the next two.
  std::span<float> staged_;
  std::vector<float> scratch_;
  int64_t blocks_closed_ = 0;
  int64_t in_block_ = 0;
  bool stale_ = true;
};

}  // namespace tomoloop
