// What circular FBP's backprojectors share: finding, fetching and reading a voxel column's rows in a filtered view.

#if defined(TOMOLOOP_FILTERED_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_FILTERED_INL
#undef TOMOLOOP_FILTERED_INL
#else
#define TOMOLOOP_FILTERED_INL
#endif

#include <algorithm>

#include "recon/cpu/geometry-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// A vector of voxel columns in a filtered view.
struct Place {
  Floats position;  ///< The position among the filtered view's columns.
  Floats weight;
  Floats rows_per_slice;
};

HWY_INLINE Place place_of(const UprightGeometry& geometry, const FilteredLayout& layout, UprightPose pose,
                          const VoxelBlock& block, int n) {
  const Landing landing = land(geometry, pose, load(&block.x_mm[n]), load(&block.y_mm[n]));
  const Floats nearness = nearness_of(geometry, landing.inverse_distance);
  return {clamp(landing.column - all(layout.first_column), all(-1), all(layout.columns)), nearness * nearness,
          landing.rows_per_slice};
}

/// How many vectors hold the pairs of rows that a vector of slices reads: 1, 2, or 0 if more.
HWY_INLINE int pair_vectors(float rows_per_slice) {
  const float pairs = (kWidth - 1) * rows_per_slice / 2 + 1.51F;
  return pairs <= kWidth ? 1 : (pairs <= 2 * kWidth ? 2 : 0);
}

/// The run of pairs of rows that starts at or below `pair`, and how far into it that lies. A run that is wholly off
/// the detector is moved to the zeros next to it.
template <int kVectors>
struct PairRun {
  Floats start;
  Floats phase;

  HWY_INLINE PairRun(Floats pair, int rows) {
    const Floats inside = kVectors == 0 ? pair : clamp(pair, all(-1 - kVectors * kWidth), all(rows / 2 + 1));
    start = kVectors == 0 ? all(-2) : hn::Floor(inside);
    phase = inside - start;
  }
};

/// A vector of slices in a PairRun. Each slice lies between the closest even row and an odd one.
template <int kVectors>
struct BetweenRows {
  Ints even;
  Ints odd;
  Floats away;  ///< The distance from the even row, in pairs of rows.

  BetweenRows() = default;
  HWY_INLINE BetweenRows(Floats position, int rows) {
    if constexpr (kVectors == 0) position = clamp(position, zeros(), all(rows / 2 + 3));
    even = nearest(position);
    odd = truncate(position);
    away = hn::Abs(position - hn::ConvertTo(kFloats, even));
  }

  /// `read` is as for `interpolate`.
  template <class Read>
  static HWY_INLINE Floats entries(const Read& read, Ints index) {
    if constexpr (kVectors == 0) return read(index);
    return kVectors == 1 ? look_up(read(0), index) : look_up(read(0), read(kWidth), index);
  }
};

/// The part of a view that some slices of a tile read, for prefetching. Its runs are too short for the processor's own
/// prefetcher.
class Patch {
 public:
  Patch() = default;

  /// `heights` are above the source, in slices.
  Patch(const UprightGeometry& geometry, const FilteredLayout& layout, const float* view, IndexRange columns,
        Interval heights, Interval rows_per_slice)
      : runs_(2 * (columns.end - columns.first)), stride_(layout.to_odd) {
    const auto row_at = [&](double offset) {
      return static_cast<int>(std::clamp(geometry.center_row + offset, -1.0, layout.rows + 1.0));
    };
    const auto [far, near] = rows_per_slice;
    const int low = row_at(heights.low * (heights.low < 0 ? near : far) - 1);
    const int high = row_at(heights.high * (heights.high < 0 ? far : near) + 3);
    next_ = view + layout.index(columns.first, low & ~1);
    pairs_ = (high - low + 1) / 2;
  }

  [[nodiscard]] bool on_detector() const { return pairs_ > 0; }

  /// Prefetches one of the `parts` that are left.
  HWY_INLINE void fetch_part(int parts) {
    for (int runs = groups_of(parts, runs_); runs > 0; --runs, --runs_, next_ += stride_) {
      for (int at = 0; at < pairs_ + kLanes - 1; at += kLanes) __builtin_prefetch(next_ + at, 0, 2);
    }
  }

 private:
  const float* next_ = nullptr;
  int pairs_ = 0;
  int runs_ = 0;
  ptrdiff_t stride_ = 0;
};

/// Adds a tile's sums, `stride` apart from column to column, to `slices`.
template <class Tile>
HWY_INLINE void add_to_volume(const Tile& tile, const float* sums, ptrdiff_t stride, const SlabRingBuffer& volume,
                              IndexRange slices) {
  for (int slice = slices.first; slice < slices.end; slice += kLanes, sums += kLanes) {
    float* slab = volume.slice(slice);
    const float* column = sums;
    for (const VoxelBlock& block : tile.placed()) {
      for (int n = 0; n < kColumns; ++n, column += stride) {
        float* voxels = slab + static_cast<size_t>(block.index[n]) * kLanes;
        fetch<1>(voxels + size_t{kBlockDown} * kLanes * volume.nx);  // prefetches a later block
        for (int lane = 0; lane < kLanes; lane += kWidth)
          store(hn::MulAdd(load(column + lane), all(block.active[n]), load(voxels + lane)), voxels + lane);
      }
    }
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
