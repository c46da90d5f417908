// The sums between voxel columns and cells: see recon/kernels/shells.hpp. A cell is a few vectors of slices, and a
// voxel column's shadow lies on a few cells in a row, its taps.

#if defined(TOMOLOOP_CELLS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_CELLS_INL
#undef TOMOLOOP_CELLS_INL
#else
#define TOMOLOOP_CELLS_INL
#endif

#include <span>

#include "recon/cpu/geometry-inl.hpp"
#include "recon/kernels/shells.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// The maximum number of vectors in a cell: half of AVX2's registers, or a layer.
constexpr int kMaxCellVectors = std::min(8, Shells::kLayer / kWidth);
constexpr int kMaxCellSlices = kMaxCellVectors * kWidth;

/// How many voxel columns ahead to prefetch. They lie too far apart for the processor's own prefetcher.
constexpr int kColumnsAhead = 4;

/// A block's taps in one view.
struct Taps {
  const float* cells;
  const int32_t* first;  ///< For each voxel column, the cell of its first tap.
  const float* weights;  ///< [tap][column].
  int count;
};

/// Adds the taps of some views to `sums`, which has a cell's worth for each voxel column, `stride` apart. `kTaps` is
/// the views' number of taps, or 0 for any.
template <int kVectors, int kTaps>
HWY_NOINLINE void gather_cells(std::span<const Taps> views, float* HWY_RESTRICT sums, ptrdiff_t stride) {
  constexpr ptrdiff_t kCell = ptrdiff_t{kVectors} * kWidth;
  constexpr int kAtOnce = kVectors <= 2 ? 4 : (kVectors <= 4 ? 2 : 1);  // enough sums to hide the latency
  for (int n = 0; n < kColumns; n += kAtOnce, sums += kAtOnce * stride) {
    if constexpr (kAtOnce == 1) fetch<kCell + kWidth>(sums + kColumnsAhead * stride);
    std::array<Floats, size_t{kAtOnce} * kVectors> sum;
    TOMOLOOP_UNROLLED
    for (int k = 0; k < kAtOnce * kVectors; ++k) sum[k] = load(sums + k / kVectors * stride + k % kVectors * kWidth);
    for (const Taps& view : views) {
      TOMOLOOP_UNROLLED
      for (int column = 0; column < kAtOnce; ++column) {
        const float* cell = view.cells + view.first[n + column] * kCell;
        for (int tap = 0; tap < (kTaps > 0 ? kTaps : view.count); ++tap, cell += kCell) {
          const Floats weight = all(view.weights[tap * kColumns + n + column]);
          TOMOLOOP_UNROLLED
          for (int k = 0; k < kVectors; ++k)
            sum[column * kVectors + k] = hn::MulAdd(load(cell + k * kWidth), weight, sum[column * kVectors + k]);
        }
      }
    }
    TOMOLOOP_UNROLLED
    for (int k = 0; k < kAtOnce * kVectors; ++k) store(sum[k], sums + k / kVectors * stride + k % kVectors * kWidth);
  }
}

template <int kTaps, int kVectors = kMaxCellVectors>
HWY_INLINE void gather_cells_of(int vectors, std::span<const Taps> views, float* sums, ptrdiff_t stride) {
  if (vectors == kVectors) {
    gather_cells<kVectors, kTaps>(views, sums, stride);
  } else if constexpr (kVectors > 1) {
    gather_cells_of<kTaps, kVectors - 1>(vectors, views, sums, stride);
  }
}

/// The positions of a block's voxel columns, in the units of Shells::number.
struct alignas(64) ShellPlaces {
  std::array<int32_t, kColumns> x;
  std::array<int32_t, kColumns> y;
  std::array<float, kColumns> squares;

  HWY_INLINE void place(const Shells& shells, const UprightGeometry& geometry, const VoxelBlock& block) {
    const Floats per_mm = all(1 / geometry.voxel_mm);
    for (int n = 0; n < kColumns; n += kWidth) {
      const Ints i = truncate(hn::MulAdd(load(&block.x_mm[n]) - all(geometry.first_x_mm), per_mm, all(0.5F)));
      const Ints j = truncate(hn::MulAdd(load(&block.y_mm[n]) - all(geometry.first_y_mm), per_mm, all(0.5F)));
      const Ints across = i + i + hn::Set(kInts, shells.first_i);
      const Ints down = j + j + hn::Set(kInts, shells.first_j);
      store(across, &x[n]);
      store(down, &y[n]);
      store(hn::ConvertTo(kFloats, across * across + down * down), &squares[n]);
    }
  }

  /// The shells of a vector of voxel columns, from `n` on.
  [[nodiscard]] HWY_INLINE Ints numbers(const Shells& shells, Shells::Cut cut, int n) const {
    return hn::ShiftRight<Shells::kBits>(load(&x[n]) * hn::Set(kInts, cut.per_i) +
                                         load(&y[n]) * hn::Set(kInts, cut.per_j) +
                                         truncate(load(&squares[n]) * all(shells.bend)) + hn::Set(kInts, cut.phase));
  }
};

/// The weights of a block's linear interpolations.
struct alignas(64) TapPairs {
  std::array<float, size_t{2} * kColumns> weights;

  /// Sets the weights of a vector of voxel columns from `n` on, which lie `share` of the way from their first cell to
  /// the next.
  HWY_INLINE void weigh(int n, Floats share, Floats weight) {
    store(hn::NegMulAdd(share, weight, weight), &weights[n]);
    store(share * weight, &weights[kColumns + n]);
  }

  [[nodiscard]] Taps on(const float* cells, const int32_t* first) const { return {cells, first, weights.data(), 2}; }
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
