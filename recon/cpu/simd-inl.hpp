// Vector operations that the kernels share. Like every "-inl" header, it is included once for each instruction set.

#if defined(TOMOLOOP_SIMD_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_SIMD_INL
#undef TOMOLOOP_SIMD_INL
#else
#define TOMOLOOP_SIMD_INL
#endif

#include <hwy/highway.h>

#include <array>

#include "recon/kernels/upright_geometry.hpp"

// Arrays of vectors stay in registers only if their loops are unrolled.
#define TOMOLOOP_UNROLLED _Pragma("GCC unroll 16")

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using FloatTag = hn::ScalableTag<float>;
using IntTag = hn::RebindToSigned<FloatTag>;
using Floats = hn::Vec<FloatTag>;
using Ints = hn::Vec<IntTag>;

constexpr FloatTag kFloats;
constexpr IntTag kInts;
constexpr int kWidth = static_cast<int>(hn::MaxLanes(kFloats));
static_assert(kLanes % kWidth == 0);

HWY_INLINE Floats all(float value) { return hn::Set(kFloats, value); }
HWY_INLINE Floats all(int value) { return all(static_cast<float>(value)); }
HWY_INLINE Floats zeros() { return hn::Zero(kFloats); }
HWY_INLINE Floats lanes() { return hn::Iota(kFloats, 0); }
HWY_INLINE Floats load(const float* aligned) { return hn::Load(kFloats, aligned); }
HWY_INLINE Ints load(const int32_t* aligned) { return hn::Load(kInts, aligned); }
HWY_INLINE Floats load_unaligned(const float* floats) { return hn::LoadU(kFloats, floats); }
HWY_INLINE void store(Floats values, float* aligned) { hn::Store(values, kFloats, aligned); }
HWY_INLINE void store(Ints values, int32_t* aligned) { hn::Store(values, kInts, aligned); }
HWY_INLINE Floats clamp(Floats values, Floats low, Floats high) { return hn::Min(hn::Max(values, low), high); }
HWY_INLINE float highest(Floats values) { return hn::GetLane(hn::MaxOfLanes(kFloats, values)); }
HWY_INLINE float lowest(Floats values) { return hn::GetLane(hn::MinOfLanes(kFloats, values)); }
HWY_INLINE Floats gather(const float* base, Ints index) { return hn::GatherIndex(kFloats, base, index); }

/// Prefetches so many floats. They need not exist.
template <int kCount>
HWY_INLINE void fetch(const float* first) {
  TOMOLOOP_UNROLLED
  for (int at = 0; at < kCount; at += kLanes) __builtin_prefetch(first + at);
}

/// The minimum and maximum over all lanes of some vectors.
class Range {
 public:
  HWY_INLINE Range() : low_(all(1e30F)), high_(all(-1e30F)) {}

  HWY_INLINE void widen(Floats values) {
    low_ = hn::Min(low_, values);
    high_ = hn::Max(high_, values);
  }
  [[nodiscard]] HWY_INLINE float minimum() const { return lowest(low_); }
  [[nodiscard]] HWY_INLINE float maximum() const { return highest(high_); }

 private:
  Floats low_;
  Floats high_;
};

/// Rounds toward zero. The values must fit, which saves Highway's saturation on x86.
HWY_INLINE Ints truncate(Floats values) {
#if HWY_TARGET == HWY_AVX3
  return Ints{_mm512_cvttps_epi32(values.raw)};
#elif HWY_TARGET == HWY_AVX2
  return Ints{_mm256_cvttps_epi32(values.raw)};
#else
  return hn::ConvertTo(kInts, values);
#endif
}

/// Rounds to the nearest. The values must fit.
HWY_INLINE Ints nearest(Floats values) {
#if HWY_TARGET == HWY_AVX3
  return Ints{_mm512_cvtps_epi32(values.raw)};
#elif HWY_TARGET == HWY_AVX2
  return Ints{_mm256_cvtps_epi32(values.raw)};
#else
  return hn::NearestInt(values);
#endif
}

/// What `truncate` cut from values that are not negative.
HWY_INLINE Floats fraction(Floats values, [[maybe_unused]] Ints whole) {
#if HWY_TARGET == HWY_AVX3
  return Floats{_mm512_reduce_ps(values.raw, _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC)};
#else
  return values - hn::ConvertTo(kFloats, whole);
#endif
}

/// Entry `index` of one vector; higher bits of the index are ignored.
HWY_INLINE Floats look_up(Floats table, Ints index) {
#if HWY_TARGET == HWY_AVX3
  return Floats{_mm512_permutexvar_ps(index.raw, table.raw)};
#elif HWY_TARGET == HWY_AVX2
  return Floats{_mm256_permutevar8x32_ps(table.raw, index.raw)};
#else
  return hn::TableLookupLanes(table, hn::IndicesFromVec(kFloats, hn::And(index, hn::Set(kInts, kWidth - 1))));
#endif
}

/// Entry `index` of two vectors, a lookup that Highway 1.0.3 lacks.
HWY_INLINE Floats look_up(Floats low, Floats high, Ints index) {
#if HWY_TARGET == HWY_AVX3
  return Floats{_mm512_permutex2var_ps(low.raw, index.raw, high.raw)};
#elif HWY_TARGET == HWY_AVX2
  const __m256 in_high = _mm256_castsi256_ps(_mm256_slli_epi32(index.raw, 28));
  return Floats{_mm256_blendv_ps(look_up(low, index).raw, look_up(high, index).raw, in_high)};
#elif HWY_TARGET == HWY_NEON && HWY_ARCH_ARM_A64
  const int32x4_t bytes = vmlaq_n_s32(vdupq_n_s32(0x03020100), vandq_s32(index.raw, vdupq_n_s32(7)), 0x04040404);
  const uint8x16x2_t table = {{vreinterpretq_u8_f32(low.raw), vreinterpretq_u8_f32(high.raw)}};
  return Floats(vreinterpretq_f32_u8(vqtbl2q_u8(table, vreinterpretq_u8_s32(bytes))));
#else
  const auto in_high = hn::RebindMask(kFloats, hn::TestBit(index, hn::Set(kInts, kWidth)));
  return hn::IfThenElse(in_high, look_up(high, index), look_up(low, index));
#endif
}

/// Each lane's lower neighbour, in a sequence of vectors.
HWY_INLINE Floats neighbours_below(Floats before, Floats values) {
#if HWY_TARGET == HWY_AVX3
  return Floats{
      _mm512_castsi512_ps(_mm512_alignr_epi32(_mm512_castps_si512(values.raw), _mm512_castps_si512(before.raw), 15))};
#elif HWY_TARGET == HWY_AVX2
  return hn::CombineShiftRightBytes<12>(kFloats, values, hn::ConcatLowerUpper(kFloats, values, before));
#else
  return look_up(before, values, hn::Iota(kInts, kWidth - 1));
#endif
}

#if HWY_TARGET != HWY_SCALAR
/// Loads runs of four floats that lie `stride` apart.
template <class Tag>
HWY_INLINE hn::Vec<Tag> load_quads(Tag tag, const float* first, ptrdiff_t stride) {
  constexpr auto kQuads = static_cast<ptrdiff_t>(hn::MaxLanes(Tag()) / 4);
  if constexpr (kQuads == 1) {
    return hn::LoadU(tag, first);
  } else {
    const hn::Half<Tag> half;
    return hn::Combine(tag, load_quads(half, first + kQuads / 2 * stride, stride), load_quads(half, first, stride));
  }
}
#endif

/// Four columns of a matrix whose rows lie `stride` apart, as vectors.
HWY_INLINE std::array<Floats, 4> load_columns(const float* first, ptrdiff_t stride) {
#if HWY_TARGET == HWY_SCALAR
  static_cast<void>(stride);
  return {all(first[0]), all(first[1]), all(first[2]), all(first[3])};
#else
  std::array<Floats, 4> quads;  // each has the rows that end up in one lane of every block of four
  for (int n = 0; n < 4; ++n) quads[n] = load_quads(kFloats, first + n * stride, 4 * stride);
  const Floats low_even = hn::InterleaveLower(kFloats, quads[0], quads[2]);
  const Floats low_odd = hn::InterleaveLower(kFloats, quads[1], quads[3]);
  const Floats high_even = hn::InterleaveUpper(kFloats, quads[0], quads[2]);
  const Floats high_odd = hn::InterleaveUpper(kFloats, quads[1], quads[3]);
  return {hn::InterleaveLower(kFloats, low_even, low_odd), hn::InterleaveUpper(kFloats, low_even, low_odd),
          hn::InterleaveLower(kFloats, high_even, high_odd), hn::InterleaveUpper(kFloats, high_even, high_odd)};
#endif
}

/// `carry` plus the sum of the lanes up to each one. `carry` moves on by the sum of all.
HWY_INLINE Floats running_sum(Floats values, Floats& carry) {
  for (int shift = 1; shift < kWidth; shift *= 2) {
    values += hn::IfThenZeroElse(hn::FirstN(kFloats, shift), look_up(values, hn::Iota(kInts, kWidth - shift)));
  }
  values += carry;
  carry = look_up(values, hn::Set(kInts, kWidth - 1));
  return values;
}

/// Linear interpolation at a vector of rising positions, in an array that `read` reads: a vector at an offset, or
/// the entries at some indices, from position `start` on. Positions that span under `kVectors` vectors are served by
/// permutes; with 0, by gathers.
template <int kVectors, class Read>
HWY_INLINE Floats interpolate(Floats position, const Read& read, Ints start = hn::Zero(kInts)) {
  const Ints whole = truncate(position);
  const Ints index = whole - start;
  const Ints next = index + hn::Set(kInts, 1);
  Floats left = zeros();
  Floats right = zeros();
  if constexpr (kVectors == 0) {
    left = read(index);
    right = read(next);
  } else if constexpr (kVectors == 1) {
    const Floats table = read(0);
    left = look_up(table, index);
    right = look_up(table, next);
  } else {
    const Floats low = read(0);
    const Floats high = read(kWidth);
    left = look_up(low, high, index);
    right = look_up(low, high, next);
    if constexpr (kVectors == 4) {
      const Floats third = read(2 * kWidth);
      const Floats fourth = read(3 * kWidth);
      const Ints last_near = hn::Set(kInts, 2 * kWidth - 1);
      left = hn::IfThenElse(hn::RebindMask(kFloats, index > last_near), look_up(third, fourth, index), left);
      right = hn::IfThenElse(hn::RebindMask(kFloats, next > last_near), look_up(third, fourth, next), right);
    }
  }
  return hn::MulAdd(fraction(position, whole), right - left, left);
}

/// A plain array, for `interpolate`.
struct Table {
  const float* entries;

  HWY_INLINE Floats operator()(int offset) const { return load_unaligned(entries + offset); }
  HWY_INLINE Floats operator()(Ints index) const { return gather(entries, index); }
};

/// Two neighbouring lines of a view, blended, for `interpolate`.
struct ColumnPair {
  const float* rows;
  ptrdiff_t stride;
  Floats left;
  Floats right;

  template <class Where>
  HWY_INLINE Floats operator()(Where where) const {
    return hn::MulAdd(Table{rows}(where), left, Table{rows + stride}(where)*right);
  }
};

/// Linear interpolation in a table of `kKnots`, at any positions from the first knot to the last.
HWY_INLINE Floats between_knots(Floats position, const float* knots) {
  return interpolate<(kKnotFloats / kWidth <= 4 ? kKnotFloats / kWidth : 0)>(position, Table{knots});
}

/// How many vectors `interpolate` needs for positions that start below 1, lie `step` apart, and may be up to `slack`
/// higher; 0 if over 4.
HWY_INLINE int table_vectors(float step, float slack = 0) {
  const float entries = static_cast<float>(kWidth - 1) * step + slack + 2.01F;
  if (entries <= kWidth) return 1;
  if (entries <= 2 * kWidth) return 2;
  return entries <= 4 * kWidth ? 4 : 0;
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
