// Adds a scaled and shifted image to another, which is the whole of projecting one plane of voxels, and of its
// transpose. Each direction is resampled as whole lines, with one weight for a vector, and the image is transposed in
// between.
#if defined(TOMOLOOP_SCALING_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_SCALING_INL
#undef TOMOLOOP_SCALING_INL
#else
#define TOMOLOOP_SCALING_INL
#endif

#include <array>

#include "recon/cpu/simd-inl.hpp"
#include "recon/kernels/posed/face.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// An image that is read. Vectors may overhang its columns.
struct SourceLines {
  const float* values;
  ptrdiff_t stride;
  IndexRange lines;
  IndexRange columns;
  ptrdiff_t to_next = 0;  ///< From these values to those that the next call is likely to read; 0 if that is not known.
};

/// The overlaps of `kLanes` cells with the source's. Each cell takes the same number, from its own start on.
struct alignas(64) Overlaps {
  static constexpr int kMaxTaps = 22;
  static_assert(FaceCells::kMaxStep + 2 <= kMaxTaps && 1 / FaceCells::kMinStep + 1.9F <= kMaxTaps);

  std::array<int32_t, kLanes> starts;
  std::array<std::array<float, kLanes>, kMaxTaps> weights;

  static HWY_INLINE int taps_for(Scaling scaling, IndexRange among) {
    const auto whole = static_cast<int>(scaling.step);
    return std::min(whole + (static_cast<float>(whole) == scaling.step ? 1 : 2), among.end - among.first);
  }

  HWY_INLINE void find(Scaling scaling, int first_cell, IndexRange among, int taps, float gain) {
    for (int n = 0; n < kLanes; n += kWidth) {
      const Floats low = hn::MulAdd(lanes() + all(first_cell + n), all(scaling.step), all(scaling.offset));
      const Floats high = low + all(scaling.step);
      const Ints start = truncate(clamp(low, all(among.first), all(among.end - taps)));
      store(start, &starts[n]);
      Floats edge = hn::ConvertTo(kFloats, start);
      for (int tap = 0; tap < taps; ++tap, edge += all(1))
        store(hn::Max(hn::Min(high, edge + all(1)) - hn::Max(low, edge), zeros()) * all(gain), &weights[tap][n]);
    }
  }
};

/// One thread's room for the lines between the two directions.
struct alignas(64) ScalingRoom {
  static constexpr int kColumns = 23 * kLanes;  ///< Of the source, at a time. Those under `kLanes` lines always fit.
  static constexpr int kUsualColumns = 7 * kLanes;  ///< So many stay in the first cache.

  std::array<float, size_t{kLanes} * kColumns> blended;  ///< [strip's column][source's column].
  std::array<float, size_t{kLanes} * kColumns> turned;   ///< Its transpose.
  Overlaps across;
  Overlaps down;
};

/// Calls `work` with the number of taps as a constant if it is a usual one, and else with 0.
template <class Work>
HWY_INLINE void with_taps(int taps, const Work& work) {
  switch (taps) {
    case 2: return work(std::integral_constant<int, 2>());
    case 3: return work(std::integral_constant<int, 3>());
    case 4: return work(std::integral_constant<int, 4>());
    default: return work(std::integral_constant<int, 0>());
  }
}

template <int kTaps>
HWY_INLINE void blend_source(const SourceLines& source, IndexRange columns, int taps, ScalingRoom& room) {
  const int used = kTaps > 0 ? kTaps : taps;
  const ptrdiff_t stride = source.stride;
  const int count = columns.end - columns.first;
  for (int n = 0; n < kLanes; ++n) {
    const float* from = source.values + room.across.starts[n] * source.stride + columns.first;
    float* to = &room.blended[static_cast<size_t>(n) * ScalingRoom::kColumns];
    for (int at = 0; at < count + kLanes && source.to_next != 0; at += kLanes)
      fetch<1>(from + source.to_next + stride + at);
    std::array<Floats, kTaps> weights;
    for (int tap = 0; tap < kTaps; ++tap) weights[tap] = all(room.across.weights[tap][n]);
    for (int at = 0; at < count; at += kWidth) {
      Floats sum = zeros();
      TOMOLOOP_UNROLLED
      for (int tap = 0; tap < used; ++tap) {
        sum = hn::MulAdd(kTaps > 0 ? weights[tap] : all(room.across.weights[tap][n]),
                         load_unaligned(from + tap * stride + at), sum);
      }
      store(sum, to + at);
    }
  }
}

HWY_INLINE void turn_blended(int count, ScalingRoom& room) {
  for (int column = 0; column < count; column += 4) {
    for (int lane = 0; lane < kLanes; lane += kWidth) {
      float* to = &room.turned[static_cast<size_t>(column) * kLanes + lane];
      for (const Floats values :
           load_columns(&room.blended[lane * ScalingRoom::kColumns + column], ScalingRoom::kColumns)) {
        store(values, to);
        to += kLanes;
      }
    }
  }
}

template <int kTaps>
HWY_INLINE void add_turned(const ScalingRoom& room, int first_column, int taps, int lines, float* HWY_RESTRICT to,
                           ptrdiff_t stride) {
  const int used = kTaps > 0 ? kTaps : taps;
  for (int n = 0; n < lines; ++n, to += stride) {
    const float* from = &room.turned[static_cast<size_t>(room.down.starts[n] - first_column) * kLanes];
    constexpr int kParts = kLanes / kWidth;
    std::array<Floats, kParts> sums;
    TOMOLOOP_UNROLLED
    for (ptrdiff_t part = 0; part < kParts; ++part) sums[part] = load(to + part * kWidth);
    TOMOLOOP_UNROLLED
    for (int tap = 0; tap < used; ++tap, from += kLanes) {
      const Floats weight = all(room.down.weights[tap][n]);
      TOMOLOOP_UNROLLED
      for (ptrdiff_t part = 0; part < kParts; ++part)
        sums[part] = hn::MulAdd(weight, load(from + part * kWidth), sums[part]);
    }
    TOMOLOOP_UNROLLED
    for (ptrdiff_t part = 0; part < kParts; ++part) store(sums[part], to + part * kWidth);
  }
}

/// `kLanes` columns of the image that is added to, in some of its lines.
struct Strip {
  float* values;  ///< At line 0.
  ptrdiff_t stride;
  int first_column;
  IndexRange lines;
};

/// Adds `gain` times each cell's overlaps with the source's. `across` takes the strip's columns to the source's lines,
/// and `down` its lines to the source's columns.
HWY_INLINE void add_scaled(const SourceLines& source, Scaling across, Scaling down, float gain, const Strip& strip,
                           ScalingRoom& room) {
  const IndexRange met = across.under({strip.first_column, strip.first_column + kLanes}, source.lines);
  const IndexRange lines = down.inverse().under(source.columns, strip.lines);
  if (met.first >= met.end) return;
  const int across_taps = Overlaps::taps_for(across, met);
  room.across.find(across, strip.first_column, met, across_taps, gain);
  const int at_once = std::max(static_cast<int>(ScalingRoom::kUsualColumns / down.step) / kLanes, 1) * kLanes;
  for (int first = lines.first; first < lines.end; first += at_once) {
    const int end = std::min(first + at_once, lines.end);
    const IndexRange columns = down.under({first, end}, source.columns);
    if (columns.first >= columns.end) continue;
    with_taps(across_taps, [&](auto taps) HWY_ATTR { blend_source<taps>(source, columns, across_taps, room); });
    turn_blended(columns.end - columns.first, room);
    const int down_taps = Overlaps::taps_for(down, columns);
    with_taps(down_taps, [&](auto taps) HWY_ATTR {
      for (int line = first; line < end; line += kLanes) {
        room.down.find(down, line, columns, taps > 0 ? taps : down_taps, 1);
        add_turned<taps>(room, columns.first, down_taps, std::min(kLanes, end - line),
                         strip.values + line * strip.stride, strip.stride);
      }
    });
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
