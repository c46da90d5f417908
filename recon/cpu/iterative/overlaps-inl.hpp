// Distance-driven resampling between rows and slices, for many lines that share their edges. The overlaps are worked
// out once, as a narrow matrix, and applying it takes no permutes.

#if defined(TOMOLOOP_OVERLAPS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_OVERLAPS_INL
#undef TOMOLOOP_OVERLAPS_INL
#else
#define TOMOLOOP_OVERLAPS_INL
#endif

#include <algorithm>

#include "recon/cpu/simd-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// The edges of evenly spaced intervals, in rows from the detector's lower edge.
struct Edges {
  float first;
  float step;
};

struct Lines {
  const float* values;
  ptrdiff_t stride;
};

/// The overlaps, on the detector, of a vector of intervals with the entries of a line.
struct Overlaps {
  Floats lengths;        ///< The lengths of the intervals, as far as they lie on the detector.
  const float* weights;  ///< A vector of weights for each entry that is met.
  int first;
  int count;

  /// `room` takes a vector for each entry.
  HWY_INLINE Overlaps(Edges intervals, int rows, Edges line, int entries, float* room) : weights(room) {
    const Floats low = clamp(hn::MulAdd(lanes(), all(intervals.step), all(intervals.first)), zeros(), all(rows));
    const Floats high =
        clamp(hn::MulAdd(lanes() + all(1), all(intervals.step), all(intervals.first)), zeros(), all(rows));
    lengths = high - low;
    const float per_row = 1 / line.step;
    const auto entry_at = [&](float edge) {
      return std::clamp((std::clamp(edge, 0.F, static_cast<float>(rows)) - line.first) * per_row, 0.F,
                        static_cast<float>(entries));
    };
    first = static_cast<int>(entry_at(intervals.first));
    count = static_cast<int>(std::ceil(entry_at(intervals.first + kWidth * intervals.step))) - first;
    Floats number = all(first);
    Floats before = clamp(hn::MulAdd(number, all(line.step), all(line.first)), low, high);
    for (int n = 0; n < count; ++n, room += kWidth) {
      number += all(1);
      const Floats after = clamp(hn::MulAdd(number, all(line.step), all(line.first)), low, high);
      store(after - before, room);
      before = after;
    }
  }

  /// Applies the overlaps to each of `lines` lines. It stores a vector for each, or with `kAdd` adds one.
  template <bool kAdd, int kAtOnce = 8>
  HWY_INLINE void apply(Lines from, int lines, float* HWY_RESTRICT to, ptrdiff_t to_stride) const {
    for (; lines >= kAtOnce; lines -= kAtOnce, from.values += kAtOnce * from.stride, to += kAtOnce * to_stride) {
      std::array<Floats, kAtOnce> sums;
      TOMOLOOP_UNROLLED
      for (int k = 0; k < kAtOnce; ++k) sums[k] = kAdd ? load(to + k * to_stride) : zeros();
      for (int n = 0; n < count; ++n) {
        const Floats weight = load(weights + n * kWidth);
        TOMOLOOP_UNROLLED
        for (int k = 0; k < kAtOnce; ++k)
          sums[k] = hn::MulAdd(all(from.values[k * from.stride + first + n]), weight, sums[k]);
      }
      TOMOLOOP_UNROLLED
      for (int k = 0; k < kAtOnce; ++k) store(sums[k], to + k * to_stride);
    }
    if constexpr (kAtOnce > 1) apply<kAdd, kAtOnce / 2>(from, lines, to, to_stride);
  }
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
