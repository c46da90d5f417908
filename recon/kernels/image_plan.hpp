#pragma once

#include "recon/kernels/upright_geometry.hpp"

// What the kernels that work on views and slices as plain images need to know.

namespace tomoloop {

/// Images as [image][row][column].
struct ImageStack {
  int columns = 0;
  int rows = 0;
  int stride = 0;
  int count = 1;

  ImageStack() = default;
  constexpr ImageStack(int width, int height, int row_stride, int images = 1)
      : columns(width), rows(height), stride(row_stride), count(images) {}
  constexpr ImageStack(const ViewLayout& layout, size_t views)
      : ImageStack(layout.columns, layout.rows, layout.stride, static_cast<int>(views)) {}

  [[nodiscard]] constexpr size_t image_size() const { return static_cast<size_t>(rows) * stride; }
  [[nodiscard]] constexpr size_t size() const { return image_size() * count; }

  /// All floats of the stack, including the padding between rows.
  [[nodiscard]] constexpr StridedBox whole() const {
    return {{1, count * rows, stride}, {0, static_cast<size_t>(stride), 1}};
  }
};

/// A filter along one line, whose end values are repeated beyond it. As in Tadepalli's chapter 5, a two-dimensional
/// filter is this along the rows and then along the columns.
struct LineFilter {
  FilterKind kind;
  int radius;
  float range_factor = 0;  ///< A bilateral weight has exp(this times the difference squared).
  /// The weights by distance. Over the whole window they add up to 1.
  float weights[ImageFilter::kMaxRadius + 1] = {};

  /// For images whose values have still to be multiplied by `scale`.
  explicit LineFilter(const ImageFilter& filter, float scale = 1) : kind(filter.kind), radius(filter.radius) {
    if (kind == FilterKind::bilateral) range_factor = -scale * scale / (2 * filter.range * filter.range);
    float sum = -1;
    for (int n = 0; n <= radius; ++n) {
      weights[n] = filter.sigma > 0 ? std::exp(-static_cast<float>(n * n) / (2 * filter.sigma * filter.sigma)) : 1;
      sum += 2 * weights[n];
    }
    for (int n = 0; n <= radius; ++n) weights[n] /= sum;
  }
};

/// Tells a stripe from the object, by a smoothed row. Where that bends by `limit` over `radius` pixels to either side,
/// the filter has cut off a peak of the object's.
struct StripeTest {
  int radius = 0;
  float limit = 0;

  [[nodiscard]] constexpr bool is_small(float value) const { return value < limit && -value < limit; }
  [[nodiscard]] constexpr bool is_straight(const float* smooth_row, int column, int columns) const {
    return is_small(smooth_row[column < radius ? 0 : column - radius] +
                    smooth_row[column + radius < columns ? column + radius : columns - 1] - 2 * smooth_row[column]);
  }
};

/// Sets to 0 the voxels of a slice that lie outside the grid's mask, or whose value is below `air`.
struct Blanking {
  UprightGeometry grid;
  float air = -HUGE_VALF;
};

/// The share of a view's edge value in the extension's column `distance` beyond it: a smooth step down to 0.
constexpr float extension_share(const Reshape& reshape, int distance) {
  const float way = static_cast<float>(distance) / static_cast<float>(reshape.extension + 1);
  return 1 - way * way * (3 - 2 * way);
}

}  // namespace tomoloop
