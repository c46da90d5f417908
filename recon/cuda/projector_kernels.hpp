// The branchless distance-driven pair. Both directions gather: a ray finds the voxel columns whose shadows cover it,
// and a voxel column the rays under its shadow. Both take their weights from `Shadow`, which makes the pair matched.
// Along z, overlaps are differences of running sums, sampled at the other side's cell edges.

#pragma once

#include "recon/cuda/thread.hpp"
#include "recon/operators.hpp"
#include "recon/row_sum.hpp"

namespace tomoloop::cuda {

/// The views of one launch: as many as the 4 KiB of parameters hold.
struct RayViews {
  static constexpr int kMost = 96;
  int count = 0;
  RayView at[kMost];
};

/// The shadow of a segment across a voxel column's middle, along x or y, whichever the ray meets more squarely.
/// Detector column c spans c to c + 1 here.
struct Shadow {
  float left;
  float right;
  float length_mm;  ///< Of the ray in the voxel, in the plane.

  TOMOLOOP_BODY Shadow(const KernelGeometry& geometry, KernelPose pose, float x, float y, const Landing& landing) {
    const float dx = geometry.divergent ? x - geometry.source_to_axis_mm * pose.sine : pose.sine;
    const float dy = geometry.divergent ? y + geometry.source_to_axis_mm * pose.cosine : pose.cosine;
    const float major = fabsf(dx) > fabsf(dy) ? fabsf(dx) : fabsf(dy);
    const float half =
        geometry.voxel_mm * geometry.column_scale / 2 * major * landing.inverse_distance * landing.inverse_distance;
    const float middle = landing.column(geometry) + 0.5F;
    left = limit(middle - half, 0, geometry.columns);
    right = limit(middle + half, 0, geometry.columns);
    const float square = dx * dx + dy * dy;
    length_mm = geometry.voxel_mm * square * reciprocal_root(square) * reciprocal(major);
  }

  [[nodiscard]] TOMOLOOP_BODY float weight(int column) const {
    return length_mm * (limit(column + 1, left, right) - limit(column, left, right));
  }
};

/// A place among running sums that have `cells` + 1 entries.
struct Edge {
  int cell = 0;
  float share = 0;

  Edge() = default;
  TOMOLOOP_BODY Edge(float position, int cells) {
    const float inside = limit(position, 0, cells);
    cell = std::min(static_cast<int>(inside), cells - 1);
    share = inside - cell;
  }

  [[nodiscard]] TOMOLOOP_BODY float sum(const float* sums) const {
    return blend(read(sums + cell), read(sums + cell + 1), share);
  }
};

/// For each voxel column, the sums up to each slice's lower edge and the total, as [y][x][slices + kLanes].
/// Masked columns sum to zero. A thread has one lane of every slab.
struct SumSlices {
  static constexpr Index kBlock = {256, 1};
  KernelGeometry geometry;
  VolumeRing volume;
  int first_slab;  ///< In the ring.
  int slices;      ///< In whole slabs.
  float* sums;

  [[nodiscard]] constexpr Index threads() const { return {volume.nx * kLanes, volume.ny}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const int lane = thread.x % kLanes;
    const size_t column = static_cast<size_t>(thread.y) * volume.nx + thread.x / kLanes;
    const bool active = geometry.is_active(thread.x / kLanes, thread.y);
    float* out = sums + column * (slices + kLanes) + lane;
    float total = 0;
    for (int slab = 0; slab < slices / kLanes; ++slab, out += kLanes) {
      const float* voxels = volume.voxels + (first_slab + slab) % volume.slabs * volume.slab_size() + column * kLanes;
      float in_slab = 0;
      float below = 0;
      TOMOLOOP_UNROLL
      for (int k = 0; k < kLanes; ++k) {
        if (k == lane) below = in_slab;
        in_slab += active ? read(voxels + k) : 0;
      }
      *out = total + below;
      total += in_slab;
    }
    *out = total;
  }
};

/// A thread has `kRows` rows of one detector column, and walks the lines of voxels that cross its rays.
struct ProjectRays {
  static constexpr Index kBlock = {128, 1};
  static constexpr int kRows = 8;
  KernelGeometry geometry;
  const float* sums;
  const float* edge_rays;  ///< For each column's left edge and the last's right: the fan angle's cosine and sine.
  float reach;             ///< How many voxels from a column's edge a voxel's centre can lie and still shade it.
  int slices;
  int ray_stride;
  RayViews views;

  [[nodiscard]] constexpr int row_groups() const { return groups_of(kRows, geometry.rows); }
  [[nodiscard]] constexpr Index threads() const { return {row_groups() * geometry.columns, views.count}; }

  /// A ray in voxel numbers: it passes through i, j and runs along di, dj.
  struct Ray {
    float i;
    float j;
    float di;
    float dj;
  };

  [[nodiscard]] TOMOLOOP_BODY Ray edge_ray(KernelPose pose, int edge) const {
    const auto [offset, dx, dy] =
        plane_ray(geometry, pose, edge - 0.5F, read(edge_rays + 2 * edge), read(edge_rays + 2 * edge + 1));
    return {(offset * dy - geometry.first_x_mm) / geometry.voxel_mm,
            (-offset * dx - geometry.first_y_mm) / geometry.voxel_mm, dx, dy};
  }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const RayView& view = views.at[thread.y];
    const int column = thread.x / row_groups();
    const int first_row = thread.x % row_groups() * kRows;
    const Ray a = edge_ray(view.pose, column);
    const Ray b = edge_ray(view.pose, column + 1);
    const bool along_y = fabsf(a.dj + b.dj) > fabsf(a.di + b.di);
    const float slope_a = along_y ? a.di / a.dj : a.dj / a.di;
    const float slope_b = along_y ? b.di / b.dj : b.dj / b.di;
    const float start_a = along_y ? a.i - slope_a * a.j : a.j - slope_a * a.i;
    const float start_b = along_y ? b.i - slope_b * b.j : b.j - slope_b * b.i;
    const int lines = along_y ? geometry.ny : geometry.nx;
    const int width = along_y ? geometry.nx : geometry.ny;

    float totals[kRows] = {};
    for (int line = 0; line < lines; ++line) {
      const float at_a = start_a + slope_a * line;
      const float at_b = start_b + slope_b * line;
      const auto first = static_cast<int>(ceilf(limit((at_a < at_b ? at_a : at_b) - reach, 0, width)));
      const auto last = static_cast<int>(floorf(limit((at_a < at_b ? at_b : at_a) + reach, -1, width - 1)));
      for (int n = first; n <= last; ++n)
        add_voxels(view.pose, along_y ? n : line, along_y ? line : n, column, first_row, totals);
    }
    float* rays = view.rays + static_cast<size_t>(column) * ray_stride + 1 + first_row;
    TOMOLOOP_UNROLL
    for (int k = 0; k < kRows; ++k) {
      if (first_row + k < geometry.rows) rays[k] = totals[k];
    }
  }

  TOMOLOOP_BODY void add_voxels(KernelPose pose, int i, int j, int column, int first_row,
                                float (&totals)[kRows]) const {
    const float x = geometry.x_mm(i);
    const float y = geometry.y_mm(j);
    const Landing landing(geometry, pose, x, y);
    const float weight = Shadow(geometry, pose, x, y, landing).weight(column) * landing.rows_per_slice;
    const float step = reciprocal(landing.rows_per_slice);
    const float first_edge = pose.z + 0.5F + (first_row - 0.5F - geometry.center_row) * step;
    const float* column_sums = sums + (static_cast<size_t>(j) * geometry.nx + i) * (slices + kLanes);
    float below = Edge(first_edge, slices).sum(column_sums);
    TOMOLOOP_UNROLL
    for (int k = 0; k < kRows; ++k) {
      const float above = Edge(first_edge + (k + 1) * step, slices).sum(column_sums);
      totals[k] += weight * (above - below);
      below = above;
    }
  }
};

/// A thread has `kVoxels` neighbours along z, and adds up their values and column sums over all views in registers.
/// If a task's views take several launches, the two wait in `carried` between them.
struct BackprojectRays {
  static constexpr int kVoxels = 4;
  static constexpr int kParts = kLanes / kVoxels;
  static constexpr Index kBlock = {4 * kParts, 8};
  KernelGeometry geometry;
  VolumeRing volume;
  int first_slab;  ///< In the ring.
  int first;       ///< The slices to change, from that slab's first.
  int end;
  int ray_stride;
  float relaxation;  ///< 0: no normalisation.
  float least_column_sum;
  float* carried;
  bool continues;
  bool concludes;
  RayViews views;

  [[nodiscard]] constexpr Index threads() const { return {volume.nx * kParts, volume.ny, groups_of(kLanes, end)}; }

  TOMOLOOP_BODY void operator()(Index thread) const {
    const int i = thread.x / kParts;
    if (!geometry.is_active(i, thread.y)) return;
    const int slice = thread.z * kLanes + thread.x % kParts * kVoxels;
    const size_t in_slab = (static_cast<size_t>(thread.y) * threads().x + thread.x) * kVoxels;
    const size_t kept = 2 * (thread.z * volume.slab_size() + in_slab);
    float values[kVoxels];
    float weights[kVoxels];
    TOMOLOOP_UNROLL
    for (int k = 0; k < kVoxels; ++k) {
      values[k] = continues ? carried[kept + k] : 0;
      weights[k] = continues ? carried[kept + kVoxels + k] : 0;
    }
    for (int n = 0; n < views.count; ++n)
      add_view(views.at[n], geometry.x_mm(i), geometry.y_mm(thread.y), slice, values, weights);

    float* voxels = volume.voxels + (first_slab + thread.z) % volume.slabs * volume.slab_size() + in_slab;
    TOMOLOOP_UNROLL
    for (int k = 0; k < kVoxels; ++k) {
      if (!concludes) {
        carried[kept + k] = values[k];
        carried[kept + kVoxels + k] = weights[k];
      } else if (slice + k >= first && slice + k < end) {
        voxels[k] += relaxation > 0 ? values[k] * relaxation / fmaxf(weights[k], least_column_sum) : values[k];
      }
    }
  }

  TOMOLOOP_BODY void add_view(const RayView& view, float x, float y, int slice, float (&values)[kVoxels],
                              float (&weights)[kVoxels]) const {
    const Landing landing(geometry, view.pose, x, y);
    const float first_edge = geometry.center_row + 0.5F + (slice - 0.5F - view.pose.z) * landing.rows_per_slice;
    if (first_edge >= geometry.rows || first_edge + kVoxels * landing.rows_per_slice <= 0) return;
    const Shadow shadow(geometry, view.pose, x, y, landing);
    Edge edges[kVoxels + 1];
    TOMOLOOP_UNROLL
    for (int k = 0; k <= kVoxels; ++k) edges[k] = Edge(first_edge + k * landing.rows_per_slice, geometry.rows);
    TOMOLOOP_UNROLL
    for (int k = 0; k < kVoxels; ++k) {
      const float rows = (edges[k + 1].cell - edges[k].cell) + (edges[k + 1].share - edges[k].share);
      weights[k] += shadow.length_mm * (shadow.right - shadow.left) * rows;
    }
    for (int column = static_cast<int>(shadow.left); column < shadow.right; ++column) {
      const float weight = shadow.weight(column);
      const float* sums = view.rays + static_cast<size_t>(column) * ray_stride;
      float below = edges[0].sum(sums);
      TOMOLOOP_UNROLL
      for (int k = 0; k < kVoxels; ++k) {
        const float above = edges[k + 1].sum(sums);
        values[k] += weight * (above - below);
        below = above;
      }
    }
  }
};

}  // namespace tomoloop::cuda
