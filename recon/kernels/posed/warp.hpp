#pragma once

#include "config/poses/pixel_rays.hpp"

namespace tomoloop {

/// Clamps a value in a way that compilers can vectorise. A NaN gives `low`.
constexpr float within(float value, float low, float high) {
  const float above = value > low ? value : low;
  return above < high ? above : high;
}

/// Interpolation by a windowed sinc, over `reach` pixels to each side. An image's edges are repeated.
struct Sinc {
  static constexpr int kMaxReach = 4;
  static constexpr float kLeastPhase = 1e-6F;  ///< A position is kept this far from a pixel, where a weight has a pole.

  /// The weight of the pixel `tap` places after the one below the position, before the weights are made to sum to 1.
  static constexpr float weight(float phase, int tap, int reach) {
    const float x = phase - static_cast<float>(tap);
    const float window = 1 - x * x / static_cast<float>(reach * reach);
    return window > 0 ? (tap % 2 == 0 ? window : -window) * window / x : 0;
  }
};

/// Resamples a view onto another detector: each pixel of `grid` gets the value of the view's ray through it.
struct Warp {
  Surface<float> grid;
  PixelFinder<float> finder;
  int reach = Sinc::kMaxReach;  ///< 2 or 4.

  [[nodiscard]] constexpr PixelFinder<float>::Pixel source_of(float column, float row) const {
    return finder.at(grid.point(column, row));
  }
};

/// The kernel that applies a Warp to one view of a ViewLayout, in its place.
class Warper {
 public:
  virtual ~Warper() = default;
  virtual void warp(float* view, const Warp& warp) noexcept = 0;
};

}  // namespace tomoloop
