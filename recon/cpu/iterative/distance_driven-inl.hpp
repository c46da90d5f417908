// The branchless distance-driven pair. Along z, overlaps come from running sums: sampled at the other side's cell
// edges, their differences are the sums over those cells. Blobs use the same kernels, with another footprint in the
// plane.

#if defined(TOMOLOOP_DISTANCE_DRIVEN_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_DISTANCE_DRIVEN_INL
#undef TOMOLOOP_DISTANCE_DRIVEN_INL
#else
#define TOMOLOOP_DISTANCE_DRIVEN_INL
#endif

#include "recon/cpu/iterative/shadows-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// Fills `work.sums` with the sums up to each slice's lower edge. The volume's slices start at `first`.
HWY_INLINE void sum_slices(const VoxelBlock& block, const SlabRingBuffer& volume, int64_t first, Workspace& work) {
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
  for (int n = 0; n < kColumns; ++n) close_table(n, carries[n], work);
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

/// Adds `work.blends` to the block's sums, and the view's weight to its column sums.
template <int kVectors>
HWY_NOINLINE void backproject_block(const Shadows& shadows, const RayView& view, Workspace& work) {
  const auto [first, vectors] = vectors_in_sight(work, view.pose.z, work.geometry.center_row,
                                                 {shadows.fewest_rows_per_slice, shadows.max_rows_per_slice}, 0.01F);
  const float lower_edge = -0.5F - work.geometry.center_row;
  const Floats rows = all(work.geometry.rows);
  for (int n = 0; n < kColumns; n += kWidth) {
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
  float* first_sums = work.back_sums(0, first);
  for (int n = 0; n < kColumns; ++n, blend += blend_stride) {
    const Floats ramp = lanes() * all(shadows.rows_per_slice[n]);
    const Floats total = all(work.totals[n]);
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

template <Footprint kFootprint>
HWY_INLINE void project(const Shadows& shadows, const RayView& view, Workspace& work) {
  weigh_taps<kFootprint, true>(shadows, work);
  switch (table_vectors(1 / shadows.fewest_rows_per_slice)) {
    case 1: project_with<1>(shadows, view, work); break;
    case 2: project_with<2>(shadows, view, work); break;
    case 4: project_block<4, 0>(shadows, view, work); break;
    default: project_block<0, 0>(shadows, view, work); break;
  }
}

template <Footprint kFootprint>
HWY_INLINE void backproject(const Shadows& shadows, const RayView& view, Workspace& work) {
  blend_rays<kFootprint>(shadows, view, work);
  switch (table_vectors(shadows.max_rows_per_slice)) {
    case 1: backproject_block<1>(shadows, view, work); break;
    case 2: backproject_block<2>(shadows, view, work); break;
    case 4: backproject_block<4>(shadows, view, work); break;
    default: backproject_block<0>(shadows, view, work); break;
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
