// Helical FBP's own kernels. Between the first two lie the FFTs of the ramp filter.

#pragma once

#include "recon/cuda/fbp_kernels.hpp"

namespace tomoloop::cuda {

/// Fills the FFT's lines, [view][row][point], with parallel rays and zeros. Lines beyond `views` are all zero.
struct RebinLines {
  static constexpr Index kBlock = {32, 8};
  int fan_columns;
  int rows;
  size_t measured_size;
  int columns;
  size_t recipe_size;
  int length;
  int views;
  int line_views;
  const float* measured;
  const float* sources;
  const float* recipes;
  float* lines;

  [[nodiscard]] constexpr Index threads() const { return {rows, groups_of(kSector, length), line_views}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    float* line = lines + (static_cast<size_t>(thread.z) * rows + thread.x) * length;
    for (int column = thread.y * kSector; column < std::min((thread.y + 1) * kSector, length); ++column) {
      const float source = thread.z < views && column < columns ? read(sources + column) : -1;
      line[column] = source >= 0 ? ray(recipes + thread.z * recipe_size + 3 * column, source, thread.x) : 0;
    }
  }

  [[nodiscard]] TOMOLOOP_BODY float ray(const float* recipe, float source, int row) const {
    const auto left = static_cast<int>(source);
    const int right = left + 1 < fan_columns ? rows : 0;
    const float* before = measured + static_cast<int>(read(recipe)) * measured_size + left * rows + row;
    const float* after = measured + static_cast<int>(read(recipe + 1)) * measured_size + left * rows + row;
    return blend(blend(read(before), read(before + right), source - left),
                 blend(read(after), read(after + right), source - left), read(recipe + 2));
  }
};

/// Lays the means of the lines out as parallel views, with their heights.
struct SpreadParallel {
  static constexpr Index kBlock = {32, 8};
  ParallelLayout layout;
  RowMean mean;
  int first_point;
  int length;
  size_t recipe_size;
  const float* lines;
  const float* heights;  ///< In the first view's recipe.
  int views;
  float* filtered[kMostBatch];

  [[nodiscard]] constexpr Index threads() const { return {layout.rows, groups_of(kSector, layout.columns), views}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const float* points = lines + static_cast<size_t>(thread.z) * layout.rows * length + first_point;
    float* view = filtered[thread.z];
    for (int column = thread.y * kSector; column < std::min((thread.y + 1) * kSector, layout.columns); ++column) {
      float sum = 0;
      for (int offset = -mean.reach; offset <= mean.reach; ++offset) {
        const auto row = static_cast<size_t>(std::min(std::max(thread.x + offset, 0), layout.rows - 1));
        sum += mean.weight(offset) * read(points + row * length + column);
      }
      view[column * layout.rows + thread.x] = sum;
    }
    for (int knot = thread.x; thread.y == 0 && knot < kKnotFloats; knot += layout.rows)
      view[layout.heights() + knot] = read(heights + thread.z * recipe_size + knot);
  }
};

/// A thread has `kVoxels` neighbours along z, which share the work of landing.
struct BackprojectHelix {
  static constexpr int kVoxels = 4;
  static constexpr int kParts = kLanes / kVoxels;
  static constexpr Index kBlock = {4 * kParts, 8};
  HelixGeometry helix;
  float* slab;
  int first;  ///< The lanes to change.
  int end;
  float scale;
  int count;
  ParallelView views[ParallelView::kMost];

  [[nodiscard]] constexpr Index threads() const { return {helix.geometry.nx * kParts, helix.geometry.ny}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const int i = thread.x / kParts;
    const int lane = thread.x % kParts * kVoxels;
    if (lane >= end || lane + kVoxels <= first || !helix.geometry.is_active(i, thread.y)) return;
    float means[kVoxels] = {};
    float sums[kVoxels] = {};
    float weights[kVoxels] = {};
    for (int n = 0; n < count; ++n) {
      add_view(views[n], helix.geometry.x_mm(i), helix.geometry.y_mm(thread.y), lane, sums, weights);
      if (!views[n].last) continue;
      TOMOLOOP_UNROLL
      for (int k = 0; k < kVoxels; ++k) {
        means[k] += sums[k] * reciprocal(weights[k] + 1e-30F);
        sums[k] = weights[k] = 0;
      }
    }
    float* voxels = slab + (static_cast<size_t>(thread.y) * threads().x + thread.x) * kVoxels;
    TOMOLOOP_UNROLL
    for (int k = 0; k < kVoxels; ++k) {
      if (lane + k >= first && lane + k < end) voxels[k] += scale * means[k];
    }
  }

  TOMOLOOP_BODY void add_view(const ParallelView& view, float x, float y, int lane, float (&sums)[kVoxels],
                              float (&weights)[kVoxels]) const {
    const KernelGeometry& geometry = helix.geometry;
    const ParallelLayout layout = helix.layout;
    const float side = x * view.pose.cosine + y * view.pose.sine;
    const float column = limit(geometry.axis_column + geometry.column_scale * side, 0, layout.columns - 1);
    const float height =
        Edge(column * (kKnots - 1) / (layout.columns - 1), kKnots - 1).sum(view.filtered + layout.heights());
    float rows_per_slice = geometry.row_scale;
    float nearness = 1;  // over that of the line's point nearest to the axis
    if (geometry.cone) {
      const float tangent = sqrtf(geometry.source_to_axis_mm * geometry.source_to_axis_mm - side * side);
      const float distance = tangent - x * view.pose.sine + y * view.pose.cosine;
      const float inverse = reciprocal(distance * tangent);
      rows_per_slice *= inverse * (geometry.curved ? tangent : geometry.source_to_axis_mm);
      if (!view.alone) nearness = inverse * distance * distance;
    }
    const float reach = fmaxf((view.half_gap + fabsf(height)) * rows_per_slice * nearness + 1, helix.edge_rows());
    const Edge across(column, layout.columns - 1);
    const float* lefts = view.filtered + across.cell * layout.rows;
    TOMOLOOP_UNROLL
    for (int k = 0; k < kVoxels; ++k) {
      const float row = geometry.center_row + (lane + k - view.pose.z - height) * rows_per_slice;
      const float weight = helix.row_weight(fabsf(row - helix.middle_row()), reach);
      if (!(weight > 0)) continue;
      const float inside = limit(row, 0, layout.rows - 1);
      const auto lower = static_cast<int>(inside);
      const int upper = std::min(lower + 1, layout.rows - 1);
      sums[k] +=
          weight * blend(blend(read(lefts + lower), read(lefts + layout.rows + lower), across.share),
                         blend(read(lefts + upper), read(lefts + layout.rows + upper), across.share), inside - lower);
      weights[k] += weight;
    }
  }
};

}  // namespace tomoloop::cuda
