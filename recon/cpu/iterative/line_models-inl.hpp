// The models in which a ray is a line. Where a detector column's rays meet a voxel column is worked out once, in the
// plane, for all its rows (Thompson and Lionheart); the lanes then run down the rows, or going back, along z.
//
// Siddon: a ray's length in a voxel column is shared by two slices at most, without a branch.
// Joseph: a ray is sampled bilinearly where it crosses each plane of voxels. Its way back is Bippus's: each voxel
// samples the view bilinearly.

#if defined(TOMOLOOP_LINE_MODELS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_LINE_MODELS_INL
#undef TOMOLOOP_LINE_MODELS_INL
#else
#define TOMOLOOP_LINE_MODELS_INL
#endif

#include "recon/cpu/iterative/shadows-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// Meetings of a voxel column and a detector column's rays. A ray lies `step` slices higher than the one a row below.
struct alignas(64) Crossings {
  static constexpr int kRoom = kMaxRuns + kLanes;

  std::array<int32_t, kRoom> voxel;  ///< The voxel column's index in the block.
  std::array<int32_t, kRoom> rays;   ///< The offset of the detector column's rays in the view.
  std::array<float, kRoom> length_mm;
  std::array<float, kRoom> step;    ///< The step at the middle of the crossing.
  std::array<float, kRoom> growth;  ///< The step's growth from where the rays enter to where they leave.
  int count = 0;
  float min_step = 0;
  float max_step = 0;
  float max_growth = 0;
};

/// A stretch of each of a vector of rays, from its point nearest to a voxel column's centre.
struct Stretch {
  Floats middle_mm;
  Floats length_mm;  ///< Not above 0 if the ray misses the voxel column.
};

/// `across_mm` is from the ray to the centre, along (dy, -dx).
template <Projector kModel>
HWY_INLINE Stretch stretch_in_voxel(Floats across_mm, Floats dx, Floats dy, Floats voxel_mm) {
  const Floats per_x = all(1) / hn::CopySign(hn::Max(hn::Abs(dx), all(kMinDirection)), dx);
  const Floats per_y = all(1) / hn::CopySign(hn::Max(hn::Abs(dy), all(kMinDirection)), dy);
  const Floats at_x = across_mm * dy * per_x;  // where it crosses the planes through the centre
  const Floats at_y = hn::Neg(across_mm * dx * per_y);
  if constexpr (kModel == Projector::joseph) {
    const Floats secant = hn::Min(hn::Abs(per_x), hn::Abs(per_y));
    return {hn::IfThenElse(hn::Abs(dy) > hn::Abs(dx), at_y, at_x),
            hn::NegMulAdd(hn::Abs(across_mm), secant, voxel_mm) * secant};
  }
  const Floats half_x = all(0.5F) * voxel_mm * hn::Abs(per_x);
  const Floats half_y = all(0.5F) * voxel_mm * hn::Abs(per_y);
  const Floats enter = hn::Max(at_x - half_x, at_y - half_y);
  const Floats leave = hn::Min(at_x + half_x, at_y + half_y);
  return {all(0.5F) * (enter + leave), leave - enter};
}

/// Appends the meetings of the block's columns from `n` on with the rays `ray`, where `wanted`.
template <Projector kModel, class Mask>
HWY_INLINE void add_crossings(const Workspace& work, const VoxelBlock& block, UprightPose pose, int n, Floats ray,
                              Mask wanted, Crossings& out) {
  const UprightGeometry& geometry = work.geometry;
  const Floats share = all(1.F / static_cast<float>(work.plan.rays_across));
  const Floats column = (ray + all(0.5F)) * share;
  const Ints entry = truncate(ray + ray);
  const Floats cosine = gather(work.plan.ray_fan.data(), entry);
  const Floats sine = gather(work.plan.ray_fan.data() + 1, entry);
  const Floats source = all(geometry.source_to_axis_mm);
  const Floats offset =
      geometry.divergent ? source * sine : (column - all(0.5F + geometry.axis_column)) / all(geometry.column_scale);
  const Floats dx = x_at(pose, sine, cosine);
  const Floats dy = y_at(pose, sine, cosine);
  const Floats x = load(&block.x_mm[n]);
  const Floats y = load(&block.y_mm[n]);
  const Stretch stretch = stretch_in_voxel<kModel>(hn::MulSub(x, dy, y * dx) - offset, dx, dy, all(geometry.voxel_mm));
  Floats step = all(1 / geometry.row_scale);
  Floats growth = zeros();
  if (geometry.cone) {
    if (!geometry.curved) step *= cosine;
    growth = step * stretch.length_mm;
    step *= hn::MulAdd(x, dx, hn::MulAdd(y, dy, hn::MulAdd(source, cosine, stretch.middle_mm)));
  }
  const auto met = hn::And(wanted, stretch.length_mm > zeros());
  const auto append = [&](Floats values, void* array) {
    return static_cast<int>(hn::CompressStore(values, met, kFloats, static_cast<float*>(array) + out.count));
  };
  append(hn::BitCast(kFloats, hn::Iota(kInts, n)), out.voxel.data());
  append(hn::BitCast(kFloats, truncate(column) * hn::Set(kInts, work.ray_stride)), out.rays.data());
  append(stretch.length_mm * share * all(1.F / static_cast<float>(work.plan.rays_down)), out.length_mm.data());
  append(step, out.step.data());
  out.count += append(growth, out.growth.data());
}

using CrossingKernel = void(const Crossings&, const RayView&, float center_row, Workspace&);

/// Hands the crossings to `kernel`, for each of the rays down a pixel, and empties them.
HWY_INLINE void use_crossings(CrossingKernel kernel, Crossings& crossings, const RayView& view, Workspace& work) {
  if (crossings.count == 0) return;
  hn::StoreU(all(crossings.step[0]), kFloats, &crossings.step[crossings.count]);
  hn::StoreU(zeros(), kFloats, &crossings.growth[crossings.count]);
  Floats minimum = all(1e30F);
  Floats maximum = zeros();
  Floats growth = zeros();
  for (int n = 0; n < crossings.count; n += kWidth) {
    minimum = hn::Min(minimum, load(&crossings.step[n]));
    maximum = hn::Max(maximum, load(&crossings.step[n]));
    growth = hn::Max(growth, load(&crossings.growth[n]));
  }
  crossings.min_step = lowest(minimum);
  crossings.max_step = highest(maximum);
  crossings.max_growth = highest(growth);
  const auto down = static_cast<float>(work.plan.rays_down);
  for (int ray = 0; ray < work.plan.rays_down; ++ray)
    kernel(crossings, view, work.geometry.center_row + 0.5F - (static_cast<float>(ray) + 0.5F) / down, work);
  crossings.count = 0;
}

template <Projector kModel>
HWY_NOINLINE void for_crossings(CrossingKernel kernel, const VoxelBlock& block, std::span<const RayView> views,
                                Workspace& work) {
  const UprightGeometry& geometry = work.geometry;
  const Floats across = all(work.plan.rays_across);
  const Floats last_ray = all(geometry.columns * work.plan.rays_across - 1);
  Crossings crossings;
  for (const RayView& view : views) {
    for (int n = 0; n < kColumns; n += kWidth) {
      const Sighting ray = sight(geometry, view.pose, load(&block.x_mm[n]), load(&block.y_mm[n]));
      Floats half = ray.spread * (kModel == Projector::joseph ? ray.major : all(0.5F) * (ray.major + ray.minor));
      // The rays that graze a voxel are not parallel to the one through its centre.
      if (geometry.divergent) half *= hn::MulAdd(all(4 * geometry.voxel_mm), ray.landing.inverse_distance, all(1));
      half = hn::MulAdd(half, all(1 + 2 * kMinDirection), all(1e-3F));
      const Floats middle = hn::MulSub(ray.landing.column + all(0.5F), across, all(0.5F));
      Floats number = hn::Max(hn::Ceil(hn::NegMulAdd(half, across, middle)), zeros());
      const Floats last = hn::IfThenElse(load(&block.active[n]) > zeros(),
                                         hn::Min(hn::MulAdd(half, across, middle), last_ray), all(-1));
      for (; !hn::AllFalse(kFloats, number <= last); number += all(1)) {
        if (crossings.count + kWidth > kMaxRuns) use_crossings(kernel, crossings, view, work);
        add_crossings<kModel>(work, block, view.pose, n, hn::Min(number, last_ray), number <= last, crossings);
      }
    }
    use_crossings(kernel, crossings, view, work);
  }
}

/// Fills `work.sums` with the voxels themselves.
HWY_INLINE void copy_slices(const VoxelBlock& block, const SlabRingBuffer& volume, int64_t first, Workspace& work) {
  const ptrdiff_t stride = work.forward_stride();
  for (int slice = 0; slice < work.slices; slice += kWidth) {
    const float* slab = volume.slice(first + slice);
    for (int n = 0; n < kColumns; ++n)
      store(load(slab + static_cast<size_t>(block.index[n]) * kLanes), work.sums + n * stride + kOverhang + slice);
  }
  for (int n = 0; n < kColumns; ++n) close_table(n, zeros(), work);
}

/// How many slices a ray `from_center` rows off the central one rises in a voxel column.
HWY_INLINE Floats rise(Floats from_center, Floats growth) {
  return hn::Max(hn::Abs(from_center) * growth, all(kMinRise));
}

/// Both models interpolate between two slices: Joseph's at the ray's height, and Siddon's by its shares of them.
template <Projector kModel, int kVectors>
HWY_NOINLINE void project_crossings(const Crossings& crossings, const RayView& view, float center_row,
                                    Workspace& work) {
  const int vectors = groups_of(kWidth, work.geometry.rows + 1);
  // Positions count from two entries below the first slice. A Siddon ray's count from the lower edge of that entry.
  constexpr int kBelow = 2;
  constexpr float kLowerEnd = kModel == Projector::siddon ? 0.5F : 0;
  const Floats z = all(view.pose.z + kBelow + kLowerEnd);
  const Floats top = all(work.slices + kBelow);
  for (int n = 0; n < crossings.count; n += kWidth) {
    for (int vector = 0; vector < vectors; ++vector) {
      const Floats first =
          hn::MulAdd(all(static_cast<float>(vector * kWidth - 1) - center_row), load(&crossings.step[n]), z) -
          all(kLowerEnd);
      const Floats inside = kVectors == 0 ? first : clamp(first, all(kBelow - kOverhang), top);
      const Floats whole = kVectors == 0 ? zeros() : hn::Floor(inside);
      store(truncate(whole), &work.starts[vector * kMaxRuns + n]);
      store(inside - whole + all(kLowerEnd), &work.phases[vector * kMaxRuns + n]);
    }
  }
  const int32_t* HWY_RESTRICT starts = work.starts;
  const float* HWY_RESTRICT phases = work.phases;
  const ptrdiff_t stride = work.forward_stride();
  const float* tables = work.sums + kOverhang - kBelow;
  const Floats first_rows = lanes() - all(1 + center_row);
  float* const all_rays = view.rays;
  for (int n = 0; n < crossings.count; ++n) {
    const Floats ramp = lanes() * all(crossings.step[n]);
    const Floats length_mm = all(crossings.length_mm[n]);
    const Floats growth = all(crossings.growth[n]);
    const float* table = tables + crossings.voxel[n] * stride;
    float* rays = all_rays + crossings.rays[n];
    Floats from_center = first_rows;
    for (int at = n; at < vectors * kMaxRuns; at += kMaxRuns, rays += kWidth, from_center += all(kWidth)) {
      Floats position = ramp + all(phases[at]);
      if constexpr (kModel == Projector::siddon) {
        // The only boundary that the ray can cross is the nearest one. Below it lies the entry `whole` - 1.
        const Floats whole = hn::Round(position);
        const Floats above = clamp((position - whole) / rise(from_center, growth) + all(0.5F), zeros(), all(1));
        position = hn::Max(whole - all(1) + above, zeros());
      }
      if constexpr (kVectors == 0) position = clamp(position, zeros(), top);
      store(hn::MulAdd(interpolate<kVectors>(position, Table{table + starts[at]}), length_mm, load(rays)), rays);
    }
  }
}

template <Projector kModel>
void project_lines(const Crossings& crossings, const RayView& view, float center_row, Workspace& work) {
  switch (table_vectors(crossings.max_step, kModel == Projector::siddon ? 1 : 0)) {
    case 1: project_crossings<kModel, 1>(crossings, view, center_row, work); break;
    case 2: project_crossings<kModel, 2>(crossings, view, center_row, work); break;
    default: project_crossings<kModel, 0>(crossings, view, center_row, work); break;
  }
}

/// The transpose of Siddon's projection. What lies below a slice's upper edge is a running sum of whole rays, and a
/// share of the one nearest to the edge. With steep rays and large voxels, `beside` more on each side have a share.
template <int kVectors>
HWY_NOINLINE void backproject_crossings(const Crossings& crossings, const RayView& view, float center_row, int beside,
                                        Workspace& work) {
  const auto [first, vectors] =
      vectors_in_sight(work, view.pose.z, center_row, {1 / crossings.max_step, 1 / crossings.min_step}, 0.51F);
  const Floats rows = all(work.geometry.rows);
  alignas(64) std::array<float, kMaxRuns> rows_per_slice;
  for (int n = 0; n < crossings.count; n += kWidth) {
    const Floats inverse = all(1) / load(&crossings.step[n]);
    store(inverse, &rows_per_slice[n]);
    for (int vector = 0; vector < vectors; ++vector) {
      const Floats height = all(static_cast<float>((first + vector) * kWidth) + 0.5F - view.pose.z);
      const Floats row = hn::MulAdd(height, inverse, all(center_row));
      store(kVectors == 0 ? hn::Zero(kInts) : truncate(clamp(hn::Round(row), zeros(), rows)),
            &work.starts[vector * kMaxRuns + n]);
      store(row, &work.phases[vector * kMaxRuns + n]);
    }
  }
  const int32_t* HWY_RESTRICT starts = work.starts;
  const float* HWY_RESTRICT phases = work.phases;
  const float* all_rays = view.rays;
  float* const first_sums = work.back_sums(0, first);
  const ptrdiff_t stride = work.back_stride();
  for (int n = 0; n < crossings.count; ++n) {
    const Floats ramp = lanes() * all(rows_per_slice[n]);
    const Floats step = all(crossings.step[n]);
    const Floats growth = all(crossings.growth[n]);
    const Floats length_mm = all(crossings.length_mm[n]);
    const float* rays = all_rays + crossings.rays[n];
    float* sums = first_sums + crossings.voxel[n] * stride;
    Floats count_before = zeros();
    Floats sum_before = zeros();
    for (int at = n; at < vectors * kMaxRuns; at += kMaxRuns, sums += ptrdiff_t{2} * kWidth) {
      const Floats row = ramp + all(phases[at]);
      const Table table{rays + starts[at]};
      Floats ray = hn::Round(row) - all(beside);
      Floats count = zeros();
      Floats sum = zeros();
      for (int side = 0; side <= (kVectors == 0 ? 2 * beside : 0); ++side, ray += all(1)) {
        const Floats below =
            clamp((row - ray) * step / rise(ray - all(center_row), growth) + all(0.5F), zeros(), all(1));
        const Floats position = clamp(ray + below, zeros(), rows);
        const Floats up_to_share = interpolate<kVectors>(position, table, hn::Set(kInts, starts[at]));
        const Floats whole = clamp(ray, zeros(), rows);
        count = side == 0 ? position : count + (position - whole);
        sum = side == 0 ? up_to_share : sum + (up_to_share - table(truncate(whole)));
      }
      store(hn::MulAdd(sum - neighbours_below(sum_before, sum), length_mm, load(sums)), sums);
      store(hn::MulAdd(count - neighbours_below(count_before, count), length_mm, load(sums + kWidth)), sums + kWidth);
      count_before = count;
      sum_before = sum;
    }
  }
}

inline void backproject_siddon(const Crossings& crossings, const RayView& view, float center_row, Workspace& work) {
  const float steepest =
      std::max(std::abs(center_row), std::abs(static_cast<float>(work.geometry.rows - 1) - center_row));
  const float rows_risen = std::max(steepest * crossings.max_growth, kMinRise) / crossings.min_step;
  const auto beside = static_cast<int>(std::floor(rows_risen / 2 + 0.5F));
  switch (beside > 0 ? 0 : table_vectors(1 / crossings.min_step, 1)) {
    case 1:
    case 2: backproject_crossings<2>(crossings, view, center_row, 0, work); break;
    case 4: backproject_crossings<4>(crossings, view, center_row, 0, work); break;
    default: backproject_crossings<0>(crossings, view, center_row, beside, work); break;
  }
}

/// Adds `work.blends`, sampled at each slice's centre, to the block's sums. Beyond the detector the outer row
/// fades over a row or a slice, whichever is more, so that each voxel that a ray samples can be corrected.
template <int kVectors>
HWY_NOINLINE void sample_blends(const Shadows& shadows, const RayView& view, Workspace& work) {
  const auto [first, vectors] = vectors_in_sight(work, view.pose.z, work.geometry.center_row,
                                                 {shadows.fewest_rows_per_slice, shadows.max_rows_per_slice},
                                                 std::max(0.5F / shadows.fewest_rows_per_slice, 1.F));
  const Floats rows = all(work.geometry.rows);
  for (int n = 0; n < kColumns; n += kWidth) {
    for (int vector = 0; vector < vectors; ++vector) {
      const Floats height = all(static_cast<float>((first + vector) * kWidth) - view.pose.z);
      const Floats entry = hn::MulAdd(height, load(&shadows.rows_per_slice[n]), all(work.geometry.center_row + 1));
      store(kVectors == 0 ? hn::Zero(kInts) : truncate(clamp(entry, all(1), rows)),
            &work.starts[vector * kColumns + n]);
      store(entry, &work.phases[vector * kColumns + n]);
    }
  }
  const int32_t* HWY_RESTRICT starts = work.starts;
  const float* HWY_RESTRICT phases = work.phases;
  for (int n = 0; n < kColumns; ++n) {
    const Floats rows_per_slice = all(shadows.rows_per_slice[n]);
    const Floats ramp = lanes() * rows_per_slice;
    const Floats fade = hn::Min(rows_per_slice, all(1));
    const Floats total = all(work.totals[n]);
    const float* blend = work.blends + ptrdiff_t{n} * work.ray_stride;
    float* sums = work.back_sums(n, first);
    for (int at = n; at < vectors * kColumns; at += kColumns, sums += ptrdiff_t{2} * kWidth) {
      const Floats entry = ramp + all(phases[at]);
      const Floats inside = clamp(entry, all(1), rows);
      const Floats weight = hn::Max(hn::NegMulAdd(hn::Abs(entry - inside), fade, rows_per_slice), zeros());
      const Floats value = interpolate<kVectors>(inside, Table{blend + starts[at]}, hn::Set(kInts, starts[at]));
      store(hn::MulAdd(value, weight, load(sums)), sums);
      store(hn::MulAdd(total, weight, load(sums + kWidth)), sums + kWidth);
    }
  }
}

HWY_INLINE void backproject_linear(const Shadows& shadows, const RayView& view, Workspace& work) {
  blend_rays<Footprint::pixel>(shadows, view, work);
  switch (table_vectors(shadows.max_rows_per_slice)) {
    case 1:
    case 2: sample_blends<2>(shadows, view, work); break;
    case 4: sample_blends<4>(shadows, view, work); break;
    default: sample_blends<0>(shadows, view, work); break;
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
