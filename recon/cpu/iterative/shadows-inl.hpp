// What the system models share. All work on one block of voxel columns and one view at a time. In the plane, a column's
// shadow overlaps a few detector columns (taps), and that is worked out once for all its slices.

#if defined(TOMOLOOP_SHADOWS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_SHADOWS_INL
#undef TOMOLOOP_SHADOWS_INL
#else
#define TOMOLOOP_SHADOWS_INL
#endif

#include <algorithm>

#include "recon/cpu/geometry-inl.hpp"
#include "recon/kernels/operators.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// Floats that `interpolate` may read beyond a position.
constexpr int kOverhang = 4 * kLanes;

/// The number of views whose shadows are computed together.
constexpr size_t kViewGroup = 24;

/// The maximum number of voxel columns, or of their crossings with rays, that a kernel takes at once.
constexpr int kMaxRuns = 4 * kColumns;

/// A worker's memory for one block. Arrays marked [..][n] have one entry for each of its voxel columns.
struct Workspace {
  const ProjectorPlan& plan;
  UprightGeometry geometry;  ///< Together with `slices`, it may describe another grid along z than the volume's.
  int ray_stride;
  int slices;       ///< The number of slices, in whole slabs.
  float* sums;      ///< The sums along z of each voxel column.
  float* weights;   ///< [tap][n].
  int32_t* starts;  ///< [vector][n]: where in the sums a vector's run starts.
  float* phases;    ///< [vector][n]: how far into the run its first lane lies.
  float* blends;    ///< For each voxel column, the weighted sum of the detector columns that it shades.
  alignas(64) std::array<int32_t, kColumns> first_ray;  ///< The offset in the view of the first tap's rays.
  alignas(64) std::array<float, kColumns> totals;       ///< The sum of each voxel column's tap weights.

  /// The stride of `sums` in projection: the model's table along z, with an overhang at both ends.
  [[nodiscard]] int forward_stride() const { return odd_lines(slices + 2 * kOverhang + kLanes); }

  /// The stride of `sums` in backprojection: for each vector of slices, from one below the first, a vector of values
  /// and one of column sums.
  [[nodiscard]] int back_stride() const { return odd_lines(2 * (slices + kLanes)); }
  [[nodiscard]] float* back_sums(int n, int vector) const {
    return sums + ptrdiff_t{n} * back_stride() + ptrdiff_t{vector + 1} * 2 * kWidth;
  }
};

/// Fills the overhangs of voxel column `n`'s table: with zeros below, and with `above` above.
HWY_INLINE void close_table(int n, Floats above, Workspace& work) {
  float* table = work.sums + ptrdiff_t{n} * work.forward_stride();
  for (int at = 0; at < kOverhang; at += kWidth) {
    store(zeros(), table + at);
    store(above, table + kOverhang + work.slices + at);
  }
}

/// The ray through each of a vector of voxel columns.
struct Sighting {
  Landing landing;
  Floats major;  ///< The larger of the direction's x and y, as sizes. The direction's length is `landing.length`.
  Floats minor;
  Floats spread;  ///< The detector columns that a voxel's width across the ray covers, divided by `landing.length`.
};

HWY_INLINE Sighting sight(const UprightGeometry& geometry, UprightPose pose, Floats x, Floats y) {
  const Landing landing = land(geometry, pose, x, y);
  const float source = geometry.source_to_axis_mm;
  const Floats dx = geometry.divergent ? x - all(source * pose.sine) : all(pose.sine);
  const Floats dy = geometry.divergent ? y + all(source * pose.cosine) : all(pose.cosine);
  return {landing, hn::Max(hn::Abs(dx), hn::Abs(dy)), hn::Min(hn::Abs(dx), hn::Abs(dy)),
          all(geometry.voxel_mm * geometry.column_scale) * landing.inverse_distance * landing.inverse_distance};
}

enum class Footprint {
  segment,  ///< Uniform over the shadow of a segment across the column's middle, along x or y.
  pixel,    ///< Uniform over one detector column's width, which is linear interpolation.
  blob,
};

/// The shadows of a vector of voxel columns. Detector column c spans c to c + 1 here.
struct Shadow {
  Floats left;
  Floats right;
  Floats length_mm;  ///< The mean weight of a ray between the shadow's edges: its length in the plane.
  Floats rows_per_slice;
};

/// How many detector columns each shadow lies on.
HWY_INLINE Floats taps_of(Floats left, Floats right, int columns) {
  return hn::Ceil(hn::Min(right, all(columns))) - hn::Floor(hn::Max(left, zeros()));
}

/// The shadows of a vector of a block's columns, from `n` on.
template <Footprint kFootprint>
HWY_INLINE Shadow shadow_of(const UprightGeometry& geometry, UprightPose pose, const VoxelBlock& block, int n) {
  const Sighting ray = sight(geometry, pose, load(&block.x_mm[n]), load(&block.y_mm[n]));
  Floats length_mm = all(geometry.voxel_mm) * load(&block.active[n]);
  Floats half = all(0.5F);
  if constexpr (kFootprint == Footprint::segment) {
    half *= ray.major * ray.spread;
    length_mm *= ray.landing.length / ray.major;
  } else if constexpr (kFootprint == Footprint::pixel) {
    length_mm *= ray.landing.length * ray.spread;
  } else {
    half = all(kBlobRadius) * ray.landing.length * ray.spread;
    length_mm *= all(0.5F / kBlobRadius);
  }
  const Floats middle = ray.landing.column + all(0.5F);
  return {middle - half, middle + half, length_mm, ray.landing.rows_per_slice};
}

/// A block's shadows in one view.
struct alignas(64) Shadows {
  std::array<float, kColumns> left;
  std::array<float, kColumns> right;
  std::array<float, kColumns> length_mm;
  std::array<float, kColumns> rows_per_slice;
  int taps;  ///< 0 if the block misses the detector.
  float fewest_rows_per_slice;
  float max_rows_per_slice;
};

template <Footprint kFootprint>
HWY_INLINE void cast_shadows(const UprightGeometry& geometry, const VoxelBlock& block, UprightPose pose, Shadows& out) {
  Floats taps = zeros();
  Range rows_per_slice;
  for (int n = 0; n < kColumns; n += kWidth) {
    const Shadow shadow = shadow_of<kFootprint>(geometry, pose, block, n);
    store(shadow.left, &out.left[n]);
    store(shadow.right, &out.right[n]);
    store(shadow.length_mm, &out.length_mm[n]);
    store(shadow.rows_per_slice, &out.rows_per_slice[n]);
    taps = hn::Max(taps, taps_of(shadow.left, shadow.right, geometry.columns));
    rows_per_slice.widen(shadow.rows_per_slice);
  }
  out.taps = static_cast<int>(highest(taps));
  out.fewest_rows_per_slice = rows_per_slice.minimum();
  out.max_rows_per_slice = rows_per_slice.maximum();
}

/// Computes the weights of all taps. With `kPerRow`, they are for sums over slices and not over rows.
template <Footprint kFootprint, bool kPerRow>
HWY_INLINE void weigh_taps(const Shadows& shadows, Workspace& work) {
  for (int n = 0; n < kColumns; n += kWidth) {
    const Floats left = load(&shadows.left[n]);
    const Floats right = load(&shadows.right[n]);
    Floats scale = load(&shadows.length_mm[n]) * (kPerRow ? load(&shadows.rows_per_slice[n]) : all(1));
    Floats knots_per_column = zeros();
    if constexpr (kFootprint == Footprint::blob) {
      scale *= right - left;
      knots_per_column = all(kKnots - 1) / (right - left);
    }
    Floats edge = clamp(hn::Floor(left), zeros(), all(work.geometry.columns - shadows.taps));
    store(truncate(edge) * hn::Set(kInts, work.ray_stride), &work.first_ray[n]);
    Floats first = zeros();
    Floats before = zeros();
    for (int tap = -1; tap < shadows.taps; ++tap, edge += all(1)) {
      Floats up_to_edge = clamp(edge, left, right);
      if constexpr (kFootprint == Footprint::blob)
        up_to_edge = between_knots((up_to_edge - left) * knots_per_column, work.plan.blob.across);
      if (tap < 0) {
        first = up_to_edge;
      } else {
        store(scale * (up_to_edge - before), &work.weights[tap * kColumns + n]);
      }
      before = up_to_edge;
    }
    if constexpr (!kPerRow) store(scale * (before - first), &work.totals[n]);
  }
}

/// Fills `work.blends`. `kTaps` is the number of taps, or 0 for any.
template <int kTaps>
HWY_INLINE void blend_taps(const Shadows& shadows, const RayView& view, Workspace& work) {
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

template <Footprint kFootprint>
HWY_INLINE void blend_rays(const Shadows& shadows, const RayView& view, Workspace& work) {
  weigh_taps<kFootprint, false>(shadows, work);
  switch (shadows.taps) {
    case 2: blend_taps<2>(shadows, view, work); break;
    case 3: blend_taps<3>(shadows, view, work); break;
    default: blend_taps<0>(shadows, view, work); break;
  }
}

struct VectorRange {
  int first;
  int count;
};

/// The lowest and the highest slice that the detector sees, counted from the source's height.
HWY_INLINE Interval heights_in_sight(int rows, float center_row, Interval rows_per_slice) {
  const double lower_edge = -0.5 - center_row;
  const double upper_edge = lower_edge + rows;
  const auto [far, near] = rows_per_slice;
  return {lower_edge / (lower_edge < 0 ? far : near), upper_edge / (upper_edge > 0 ? far : near)};
}

/// The vectors of slices that a view reaches, with `margin` slices to spare. If the range of slices cuts it short,
/// there is one more below, which finds a running sum so far.
HWY_INLINE VectorRange vectors_in_sight(const Workspace& work, float z, float center_row, Interval rows_per_slice,
                                        float margin) {
  const Interval sight = heights_in_sight(work.geometry.rows, center_row, rows_per_slice);
  const int last = work.slices / kWidth - 1;
  const auto vector_at = [&](double offset) {
    return static_cast<int>(std::clamp<double>(std::floor((z + 0.5 + offset) / kWidth), -1, last));
  };
  const int first = vector_at(sight.low - margin);
  return {first, vector_at(sight.high + margin) - first + 1};
}

/// Calls `kKernel` for each view that the block's shadow falls on.
template <Footprint kFootprint, void kKernel(const Shadows&, const RayView&, Workspace&)>
HWY_NOINLINE void for_shadows(const VoxelBlock& block, std::span<const RayView> views, Workspace& work) {
  std::array<Shadows, kViewGroup> shadows;
  for (size_t first = 0; first < views.size(); first += kViewGroup) {
    const size_t count = std::min(kViewGroup, views.size() - first);
    for (size_t n = 0; n < count; ++n)
      cast_shadows<kFootprint>(work.geometry, block, views[first + n].pose, shadows[n]);
    for (size_t n = 0; n < count; ++n) {
      if (shadows[n].taps > 0) kKernel(shadows[n], views[first + n], work);
    }
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
