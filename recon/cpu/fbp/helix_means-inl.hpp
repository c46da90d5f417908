// What one direction of a helix gives to a slab, for a run of places in the plane: the weighted mean of its views.
// The lanes run along the slab. Most views miss a vector of slices, and where one alone is left it needs no weights.

#if defined(TOMOLOOP_HELIX_MEANS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_HELIX_MEANS_INL
#undef TOMOLOOP_HELIX_MEANS_INL
#else
#define TOMOLOOP_HELIX_MEANS_INL
#endif

#include "recon/cpu/simd-inl.hpp"
#include "recon/kernels/operators.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

constexpr int kRun = 64;
constexpr int kChunks = kLanes / kWidth;
using ByPlace = std::array<float, kRun>;

/// Where a run of places lands in one view. With `kOnColumns`, each place lies on one of the view's columns, and else
/// between two.
struct alignas(64) Sightings {
  // The members from here on follow from a place's `side` alone.
  std::array<int32_t, kRun> column_start;  ///< The offset of the place's column in the view.
  ByPlace right;                           ///< The share of the second of two columns.
  ByPlace height;
  ByPlace tangent;
  ByPlace row_scale;

  ByPlace rows_per_slice;
  ByPlace from_middle;  ///< The row of the slab's first slice.
  ByPlace fill;         ///< kFillWeight times the reach of `HelixGeometry::row_weight`.

  // The members from here on describe, for each vector of slices, the run of rows that it reads.
  std::array<std::array<int32_t, kRun>, kChunks> starts;  ///< The run's offset in the view.
  std::array<ByPlace, kChunks> phases;                    ///< The first lane's position in the run.
  std::array<ByPlace, kChunks> lasts;                     ///< The position of the detector's last row in the run.
  std::array<bool, kChunks> has_weight;
  float steepest;
  const float* view;

  /// Fills in what follows from `side`, for the vector of places from `n` on.
  template <bool kOnColumns>
  HWY_INLINE void set_sides(const HelixGeometry& helix, const ParallelView& from, int n, Floats side) {
    const UprightGeometry& geometry = helix.geometry;
    const int columns = helix.layout.columns;
    const Floats column =
        clamp(hn::MulAdd(side, all(geometry.column_scale), all(geometry.axis_column)), zeros(), all(columns - 1));
    const Floats left = kOnColumns ? hn::Round(column) : hn::Min(hn::Floor(column), all(columns - 2));
    store(truncate(left) * hn::Set(kInts, helix.layout.rows), &column_start[n]);
    store(column - left, &right[n]);
    store(between_knots(column * all((kKnots - 1.F) / static_cast<float>(columns - 1)),
                        from.filtered + helix.layout.heights()),
          &height[n]);
    if (!geometry.cone) return;
    const Floats source = all(geometry.source_to_axis_mm);
    const Floats root = hn::Sqrt(hn::NegMulAdd(side, side, source * source));
    store(root, &tangent[n]);
    store(all(geometry.row_scale) * (geometry.curved ? all(1) : source / root), &row_scale[n]);
  }

  /// Works out the rest for `places`, given their offsets along ew: `depth(n)` is a vector of them.
  template <class Depth>
  HWY_INLINE void set_depths(const HelixGeometry& helix, const ParallelView& from, IndexRange places, IndexRange slices,
                             const Depth& depth) {
    const UprightGeometry& geometry = helix.geometry;
    const Floats last_row = all(helix.layout.rows - 1);
    std::array<Floats, kChunks> outside;  // rows by which the view misses
    outside.fill(all(1));
    Floats maximum = zeros();
    for (int n = places.first / kWidth * kWidth; n < places.end; n += kWidth) {
      Floats step = all(geometry.row_scale);
      Floats fill_step = step;  // with a mirror image, the step at the line's point nearest to the axis
      if (geometry.cone) {
        const Floats distance = hn::Max(load(&tangent[n]) + depth(n), all(helix.min_distance_mm()));
        step = load(&row_scale[n]) / distance;
        fill_step = from.alone ? step : load(&row_scale[n]) / load(&tangent[n]);
      }
      const Floats row = hn::NegMulAdd(all(from.pose.z) + load(&height[n]), step, all(geometry.center_row));
      const Floats reach = hn::Max(hn::MulAdd(all(from.half_gap) + hn::Abs(load(&height[n])), fill_step, all(1)),
                                   all(helix.edge_rows()));
      const Floats off_middle = row - all(helix.middle_row());
      maximum = hn::Max(maximum, step);
      store(step, &rows_per_slice[n]);
      store(off_middle, &from_middle[n]);
      store(reach * all(HelixGeometry::kFillWeight), &fill[n]);
      for (int chunk = 0; chunk < kChunks; ++chunk) {
        const Floats low = hn::MulAdd(all(std::max(chunk * kWidth, slices.first)), step, off_middle);
        const Floats high = hn::MulAdd(all(std::min((chunk + 1) * kWidth, slices.end) - 1), step, off_middle);
        outside[chunk] = hn::Min(outside[chunk], hn::Max(low, hn::Neg(high)) - reach);
        const Floats first = hn::MulAdd(all(chunk * kWidth), step, row);
        const Floats start = hn::Floor(clamp(first, zeros(), last_row));
        store(load(&column_start[n]) + truncate(start), &starts[chunk][n]);
        store(first - start, &phases[chunk][n]);
        store(last_row - start, &lasts[chunk][n]);
      }
    }
    for (int chunk = 0; chunk < kChunks; ++chunk) {
      has_weight[chunk] = chunk * kWidth < slices.end && (chunk + 1) * kWidth > slices.first &&
                          !hn::AllFalse(kFloats, outside[chunk] < zeros());
    }
    steepest = highest(maximum);
    view = from.filtered;
  }

  /// Samples the view. Beyond the detector, its outermost rows are repeated.
  template <bool kOnColumns, int kVectors>
  [[nodiscard]] HWY_INLINE Floats sample(int n, int chunk, ptrdiff_t stride) const {
    const Floats position =
        clamp(hn::MulAdd(lanes(), all(rows_per_slice[n]), all(phases[chunk][n])), zeros(), all(lasts[chunk][n]));
    const float* rows = view + starts[chunk][n];
    if constexpr (kOnColumns) return interpolate<kVectors>(position, Table{rows});
    return interpolate<kVectors>(position, ColumnPair{rows, stride, all(1 - right[n]), all(right[n])});
  }
};

/// Writes each place's slab of means. For places on columns the means replace the old values; for others they are
/// added.
template <bool kOnColumns>
class Means {
 public:
  Means(const HelixGeometry& helix, IndexRange places, float* slabs) : helix_(helix), places_(places), slabs_(slabs) {}

  HWY_INLINE void take(std::span<const Sightings> all_views) const {
    for (int chunk = 0; chunk < kChunks; ++chunk) {
      std::array<const Sightings*, ParallelView::kMax> room;
      size_t count = 0;
      float steepest = 0;
      for (const Sightings& view : all_views) {
        if (!view.has_weight[chunk]) continue;
        room[count++] = &view;
        steepest = std::max(steepest, view.steepest);
      }
      const Views views(room.data(), count);
      switch (table_vectors(steepest)) {
        case 1:
        case 2: take_with<2>(views, chunk); break;
        case 4: take_with<4>(views, chunk); break;
        default: take_with<0>(views, chunk); break;
      }
    }
  }

 private:
  using Views = std::span<const Sightings* const>;

  template <int kVectors>
  HWY_INLINE void take_with(Views views, int chunk) const {
    switch (views.size()) {
      case 1: take_only<kVectors>(*views.front(), chunk); break;
      case 2: take_mean<kVectors, 2>(views, chunk); break;
      default: take_mean<kVectors, 0>(views, chunk); break;
    }
  }

  static HWY_INLINE void put(Floats means, float* to) { store(kOnColumns ? means : load(to) + means, to); }

  template <int kVectors>
  HWY_NOINLINE void take_only(const Sightings& view, int chunk) const {
    const ptrdiff_t stride = helix_.layout.rows;
    const auto [first, end] = places_;
    float* HWY_RESTRICT to = slabs_ + first * kLanes + chunk * kWidth;
    for (int n = first; n < end; ++n, to += kLanes) put(view.sample<kOnColumns, kVectors>(n, chunk, stride), to);
  }

  /// `kViews` is the number of views, or 0 for any.
  template <int kVectors, int kViews>
  HWY_NOINLINE void take_mean(Views views, int chunk) const {
    const ptrdiff_t stride = helix_.layout.rows;
    const Floats per_row = all(1 / helix_.taper_rows);
    const Floats edge = all(helix_.edge_rows() / helix_.taper_rows);
    const Floats slices = hn::Iota(kFloats, chunk * kWidth);
    const auto [first, end] = places_;
    float* HWY_RESTRICT to = slabs_ + first * kLanes + chunk * kWidth;
    for (int n = first; n < end; ++n, to += kLanes) {
      Floats sum = zeros();
      Floats total = all(1e-30F);
      for (const Sightings* view : views.first(kViews > 0 ? kViews : views.size())) {
        const Floats away = hn::Abs(hn::MulAdd(slices, all(view->rows_per_slice[n]), all(view->from_middle[n])));
        const Floats inside = clamp(hn::NegMulAdd(away, per_row, edge), zeros(), all(1));
        const Floats weight =
            hn::Max(inside * inside, hn::NegMulAdd(away, all(HelixGeometry::kFillWeight), all(view->fill[n])));
        sum = hn::MulAdd(weight, view->sample<kOnColumns, kVectors>(n, chunk, stride), sum);
        total += weight;
      }
      put(sum / total, to);
    }
  }

  const HelixGeometry& helix_;
  IndexRange places_;
  float* slabs_;
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
