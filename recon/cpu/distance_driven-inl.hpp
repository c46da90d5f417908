// The branchless distance-driven pair, for one block of voxel columns.
//
// In the plane, a voxel column is a segment across its middle, along x or y, whichever the ray meets more squarely. Its
// shadow overlaps a few detector columns (taps), and that is worked out once for all its slices. Along z, overlaps come
// from running sums: sampled at the other side's cell edges, their differences are the sums over those cells.

#if defined(TOMOLOOP_DISTANCE_DRIVEN_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_DISTANCE_DRIVEN_INL
#undef TOMOLOOP_DISTANCE_DRIVEN_INL
#else
#define TOMOLOOP_DISTANCE_DRIVEN_INL
#endif

#include <algorithm>

#include "recon/cpu/geometry-inl.hpp"
#include "recon/operators.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// Small enough for a block's sums along z to stay in the first-level cache from view to view.
constexpr int kBlockAcross = 8;
constexpr int kBlockDown = 4;
using VoxelBlock = Block<kBlockAcross, kBlockDown>;
constexpr int kColumns = VoxelBlock::kColumns;

/// Floats that `interpolate` may read beyond a position.
constexpr int kOverhang = 4 * kLanes;

/// A block's shadows in one view, cut to the detector. Detector column c spans c to c + 1 here.
struct alignas(64) Shadows {
  std::array<float, kColumns> left;
  std::array<float, kColumns> right;
  std::array<float, kColumns> length_mm;  ///< Of the ray in the voxel, in the plane.
  std::array<float, kColumns> rows_per_slice;
  int taps;  ///< 0 if the block misses the detector.
  float fewest_rows_per_slice;
  float most_rows_per_slice;
};

HWY_INLINE void cast_shadows(const KernelGeometry& geometry, const VoxelBlock& block, KernelPose pose, Shadows& out) {
  Floats taps = zeros();
  Floats fewest = all(1e30F);
  Floats most = zeros();
  for (int n = 0; n < kColumns; n += kWidth) {
    const Floats x = load(&block.x_mm[n]);
    const Floats y = load(&block.y_mm[n]);
    const Landing landing = land(geometry, pose, x, y);
    const float source = geometry.source_to_axis_mm;
    const Floats dx = geometry.divergent ? x - all(source * pose.sine) : all(pose.sine);
    const Floats dy = geometry.divergent ? y + all(source * pose.cosine) : all(pose.cosine);
    const Floats major = hn::Max(hn::Abs(dx), hn::Abs(dy));
    const Floats half = all(geometry.voxel_mm * geometry.column_scale / 2) * major * landing.inverse_distance *
                        landing.inverse_distance;
    const Floats middle = landing.column + all(0.5F);
    const Floats left = clamp(middle - half, zeros(), all(geometry.columns));
    const Floats right = clamp(middle + half, zeros(), all(geometry.columns));
    store(left, &out.left[n]);
    store(right, &out.right[n]);
    store(all(geometry.voxel_mm) * load(&block.active[n]) * hn::Sqrt(hn::MulAdd(dx, dx, dy * dy)) / major,
          &out.length_mm[n]);
    store(landing.rows_per_slice, &out.rows_per_slice[n]);
    taps = hn::Max(taps, hn::Ceil(right) - hn::Floor(left));
    fewest = hn::Min(fewest, landing.rows_per_slice);
    most = hn::Max(most, landing.rows_per_slice);
  }
  out.taps = static_cast<int>(highest(taps));
  out.fewest_rows_per_slice = lowest(fewest);
  out.most_rows_per_slice = highest(most);
}

/// A worker's memory for one block. Arrays marked [..][n] have one entry for each of its voxel columns.
struct Workspace {
  KernelGeometry geometry;
  int ray_stride;
  int slices;       ///< In whole slabs.
  float* sums;      ///< Along z, for each voxel column.
  float* weights;   ///< [tap][n].
  int32_t* starts;  ///< [vector][n]: where in the sums a vector's run starts.
  float* phases;    ///< [vector][n]: how far into the run its first lane lies.
  float* blends;    ///< For each voxel column, the running sums of the rays that cross it.
  alignas(64) std::array<int32_t, kColumns> first_ray;  ///< Of the first tap, in the view.

  /// Forward: zeros, the sums up to each slice's lower edge, and the total over and over.
  [[nodiscard]] int forward_stride() const { return odd_lines(slices + 2 * kOverhang + kLanes); }

  /// Back: for each vector of slices, from one below the first, a vector of values and one of column sums.
  [[nodiscard]] int back_stride() const { return odd_lines(2 * (slices + kLanes)); }
};

/// The weights of all taps; with `kPerRow`, for sums over slices and not over rows.
template <bool kPerRow>
HWY_INLINE void weigh_taps(const Shadows& shadows, Workspace& work) {
  for (int n = 0; n < kColumns; n += kWidth) {
    const Floats left = load(&shadows.left[n]);
    const Floats right = load(&shadows.right[n]);
    const Floats scale = load(&shadows.length_mm[n]) * (kPerRow ? load(&shadows.rows_per_slice[n]) : all(1));
    Floats edge = hn::Min(hn::Floor(left), all(work.geometry.columns - shadows.taps));
    store(truncate(edge) * hn::Set(kInts, work.ray_stride), &work.first_ray[n]);
    for (int tap = 0; tap < shadows.taps; ++tap, edge += all(1)) {
      store(scale * (clamp(edge + all(1), left, right) - clamp(edge, left, right)), &work.weights[tap * kColumns + n]);
    }
  }
}

/// Fills `work.sums` from a block of the volume, whose slices start at `first`.
HWY_INLINE void sum_slices(const VoxelBlock& block, const VolumeRing& volume, int64_t first, Workspace& work) {
  const ptrdiff_t stride = work.forward_stride();
  std::array<Floats, kColumns> carries;
  carries.fill(zeros());
  for (int slice = 0; slice < work.slices; slice += kWidth) {
    const float* slab = volume.slice(first + slice);
    for (int n = 0; n < kColumns; ++n) {
      const Floats before = carries[n];
      const Floats sums = running_sum(load(slab + static_cast<size_t>(block.index[n]) * kLanes), carries[n]);
      store(neighbours_below(before, sums), work.sums + n * stride + kOverhang + slice);
    }
  }
  for (int n = 0; n < kColumns; ++n) {
    for (int at = 0; at < kOverhang; at += kWidth) {
      store(zeros(), work.sums + n * stride + at);
      store(carries[n], work.sums + n * stride + kOverhang + work.slices + at);
    }
  }
}

/// Adds a block's share to a view's rays. `kTaps` is the number of taps, or 0 for any.
template <int kVectors, int kTaps>
HWY_NOINLINE void project_block(const Shadows& shadows, const RayView& view, Workspace& work) {
  const int vectors = groups_of(kWidth, work.geometry.rows + 1);
  const ptrdiff_t stride = work.forward_stride();
  alignas(64) std::array<float, kColumns> steps;
  for (int n = 0; n < kColumns; n += kWidth) {
    const Floats step = all(1) / load(&shadows.rows_per_slice[n]);
    store(step, &steps[n]);
    for (int vector = 0; vector < vectors; ++vector) {
      const Floats edge = hn::MulAdd(all(static_cast<float>(vector * kWidth) - 0.5F - work.geometry.center_row), step,
                                     all(view.pose.z + 0.5F));
      const Floats inside = kVectors == 0 ? edge : clamp(edge, all(-kOverhang), all(work.slices));
      const Floats whole = kVectors == 0 ? zeros() : hn::Floor(inside);
      store(truncate(whole), &work.starts[vector * kColumns + n]);
      store(inside - whole, &work.phases[vector * kColumns + n]);
    }
  }
  const int taps = kTaps > 0 ? kTaps : shadows.taps;
  const ptrdiff_t ray_stride = work.ray_stride;
  const Floats top = all(work.slices);
  const int32_t* HWY_RESTRICT starts = work.starts;
  const float* HWY_RESTRICT phases = work.phases;
  const float* HWY_RESTRICT weights = work.weights;
  const float* all_sums = work.sums + kOverhang;
  float* all_rays = view.rays;
  for (int n = 0; n < kColumns; ++n) {
    const Floats ramp = lanes() * all(steps[n]);
    const float* sums = all_sums + n * stride;
    float* rays = all_rays + work.first_ray[n];
    std::array<Floats, kTaps> held;
    for (int tap = 0; tap < kTaps; ++tap) held[tap] = all(weights[tap * kColumns + n]);
    Floats before = zeros();
    for (int at = n; at < vectors * kColumns; at += kColumns, rays += kWidth) {
      Floats position = ramp + all(phases[at]);
      if constexpr (kVectors == 0) position = clamp(position, zeros(), top);
      const Floats at_edges = interpolate<kVectors>(position, Table{sums + starts[at]});
      const Floats in_rows = at_edges - neighbours_below(before, at_edges);
      before = at_edges;
      for (int tap = 0; tap < taps; ++tap) {
        const Floats weight = kTaps > 0 ? held[tap] : all(weights[tap * kColumns + n]);
        store(hn::MulAdd(in_rows, weight, load(rays + tap * ray_stride)), rays + tap * ray_stride);
      }
    }
  }
}

/// Fills `work.blends`.
template <int kTaps>
HWY_INLINE void blend_rays(const Shadows& shadows, const RayView& view, Workspace& work) {
  const int taps = kTaps > 0 ? kTaps : shadows.taps;
  const ptrdiff_t stride = work.ray_stride;
  const int entries = work.geometry.rows + 1;
  const float* HWY_RESTRICT weights = work.weights;
  const float* all_rays = view.rays;
  float* blend = work.blends;
  for (int n = 0; n < kColumns; ++n, blend += stride) {
    const float* rays = all_rays + work.first_ray[n];
    std::array<Floats, kTaps> held;
    for (int tap = 0; tap < kTaps; ++tap) held[tap] = all(weights[tap * kColumns + n]);
    for (int at = 0; at < entries; at += kWidth) {
      Floats sum = load(rays + at) * (kTaps > 0 ? held[0] : all(weights[n]));
      for (int tap = 1; tap < taps; ++tap) {
        sum = hn::MulAdd(load(rays + tap * stride + at), kTaps > 0 ? held[tap] : all(weights[tap * kColumns + n]), sum);
      }
      store(sum, blend + at);
    }
  }
}

/// Adds `work.blends` to the block's sums, and the view's weight to its column sums.
template <int kVectors>
HWY_NOINLINE void backproject_block(const Shadows& shadows, const RayView& view, Workspace& work) {
  // The vectors of slices that the view reaches. If the range of slices cuts it short, one more below finds the sum so
  // far.
  const float lower_edge = -0.5F - work.geometry.center_row;
  const float upper_edge = lower_edge + static_cast<float>(work.geometry.rows);
  const auto vector_at = [&](float offset) {
    const float vector = std::floor((view.pose.z + 0.5F + offset) / kWidth);
    return static_cast<int>(std::clamp(vector, -1.F, static_cast<float>(work.slices) / kWidth - 1));
  };
  const float near = shadows.most_rows_per_slice;
  const float far = shadows.fewest_rows_per_slice;
  const int first = vector_at(lower_edge / (lower_edge < 0 ? far : near) - 0.01F);
  const int vectors = vector_at(upper_edge / (upper_edge > 0 ? far : near) + 0.01F) - first + 1;

  const Floats rows = all(work.geometry.rows);
  alignas(64) std::array<float, kColumns> totals;
  for (int n = 0; n < kColumns; n += kWidth) {
    store(load(&shadows.length_mm[n]) * (load(&shadows.right[n]) - load(&shadows.left[n])), &totals[n]);
    for (int vector = 0; vector < vectors; ++vector) {
      const Floats height = all(static_cast<float>((first + vector) * kWidth) + 0.5F - view.pose.z);
      const Floats edge = hn::MulSub(height, load(&shadows.rows_per_slice[n]), all(lower_edge));
      store(kVectors == 0 ? hn::Zero(kInts) : truncate(clamp(edge, zeros(), rows)),
            &work.starts[vector * kColumns + n]);
      store(edge, &work.phases[vector * kColumns + n]);
    }
  }
  const int32_t* HWY_RESTRICT starts = work.starts;
  const float* HWY_RESTRICT phases = work.phases;
  const ptrdiff_t blend_stride = work.ray_stride;
  const ptrdiff_t stride = work.back_stride();
  const float* blend = work.blends;
  float* first_sums = work.sums + ptrdiff_t{first + 1} * 2 * kWidth;
  for (int n = 0; n < kColumns; ++n, blend += blend_stride) {
    const Floats ramp = lanes() * all(shadows.rows_per_slice[n]);
    const Floats total = all(totals[n]);
    float* sums = first_sums + n * stride;
    Floats edges_before = zeros();
    Floats before = zeros();
    for (int at = n; at < vectors * kColumns; at += kColumns, sums += ptrdiff_t{2} * kWidth) {
      const Floats edges = clamp(ramp + all(phases[at]), zeros(), rows);
      const Floats at_edges = interpolate<kVectors>(edges, Table{blend + starts[at]}, hn::Set(kInts, starts[at]));
      store(load(sums) + (at_edges - neighbours_below(before, at_edges)), sums);
      store(hn::MulAdd(edges - neighbours_below(edges_before, edges), total, load(sums + kWidth)), sums + kWidth);
      before = at_edges;
      edges_before = edges;
    }
  }
}

template <int kVectors>
HWY_INLINE void project_with(const Shadows& shadows, const RayView& view, Workspace& work) {
  switch (shadows.taps) {
    case 2: project_block<kVectors, 2>(shadows, view, work); break;
    case 3: project_block<kVectors, 3>(shadows, view, work); break;
    default: project_block<kVectors, 0>(shadows, view, work); break;
  }
}

HWY_INLINE void project(const Shadows& shadows, const RayView& view, Workspace& work) {
  weigh_taps<true>(shadows, work);
  switch (table_vectors(1 / shadows.fewest_rows_per_slice)) {
    case 1: project_with<1>(shadows, view, work); break;
    case 2: project_with<2>(shadows, view, work); break;
    case 4: project_block<4, 0>(shadows, view, work); break;
    default: project_block<0, 0>(shadows, view, work); break;
  }
}

HWY_INLINE void backproject(const Shadows& shadows, const RayView& view, Workspace& work) {
  weigh_taps<false>(shadows, work);
  switch (shadows.taps) {
    case 2: blend_rays<2>(shadows, view, work); break;
    case 3: blend_rays<3>(shadows, view, work); break;
    default: blend_rays<0>(shadows, view, work); break;
  }
  switch (table_vectors(shadows.most_rows_per_slice)) {
    case 1: backproject_block<1>(shadows, view, work); break;
    case 2: backproject_block<2>(shadows, view, work); break;
    case 4: backproject_block<4>(shadows, view, work); break;
    default: backproject_block<0>(shadows, view, work); break;
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
