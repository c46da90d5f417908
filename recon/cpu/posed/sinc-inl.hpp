// Reads an image by a Sinc, at a vector of positions.
#if defined(TOMOLOOP_SINC_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_SINC_INL
#undef TOMOLOOP_SINC_INL
#else
#define TOMOLOOP_SINC_INL
#endif

#include <array>

#include "recon/cpu/simd-inl.hpp"
#include "recon/kernels/posed/warp.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// The pixels along one direction that a vector of positions takes, and their weights.
template <int kReach>
struct SincTaps {
  Ints below;  ///< The pixel below each position, plus `kReach`.
  std::array<Floats, size_t{2} * kReach> weights;
  Floats sum;

  HWY_INLINE SincTaps(Floats positions, int count) : sum(zeros()) {
    // A NaN goes to the first pixel.
    const Floats raised =
        hn::IfThenElseZero(positions > all(-kReach), hn::Min(positions, all(count + kReach)) + all(kReach));
    below = truncate(raised);
    const Floats phase = clamp(fraction(raised, below), all(Sinc::kLeastPhase), all(1 - Sinc::kLeastPhase));
    TOMOLOOP_UNROLLED
    for (int n = 0; n < 2 * kReach; ++n) {
      const int tap = n + 1 - kReach;
      const Floats x = phase - all(tap);
      const Floats window = hn::NegMulAdd(x * x, all(1.F / (kReach * kReach)), all(1));
      weights[n] = (tap % 2 == 0 ? window : hn::Neg(window)) * window / x;
      sum += weights[n];
    }
  }

  /// The pixel of tap `n`, within the image.
  [[nodiscard]] HWY_INLINE Ints pixel(int n, int count) const {
    return hn::Min(hn::Max(below + hn::Set(kInts, n + 1 - 2 * kReach), hn::Zero(kInts)), hn::Set(kInts, count - 1));
  }
};

struct SincImage {
  const float* pixels;
  int columns;
  int rows;
  int stride;

  /// Positions that lie side by side, as they do where a view has only moved a little, need no gathers.
  template <int kReach>
  [[nodiscard]] HWY_INLINE Floats at(Floats column, Floats row) const {
    const SincTaps<kReach> across(column, columns);
    const SincTaps<kReach> down(row, rows);
    const int first = hn::GetLane(across.below) + 1 - 2 * kReach;
    const bool is_a_run = first >= 0 && first + kWidth + 2 * kReach - 1 <= columns &&
                          hn::AllTrue(kInts, hn::And(across.below == hn::Iota(kInts, hn::GetLane(across.below)),
                                                     down.below == hn::Set(kInts, hn::GetLane(down.below))));
    Floats total = zeros();
    for (int n = 0; n < 2 * kReach; ++n) {
      const Ints line = down.pixel(n, rows) * hn::Set(kInts, stride);
      const float* run = pixels + hn::GetLane(line) + first;
      Floats sum = zeros();
      if (is_a_run) {
        TOMOLOOP_UNROLLED
        for (int m = 0; m < 2 * kReach; ++m) sum = hn::MulAdd(across.weights[m], load_unaligned(run + m), sum);
      } else {
        TOMOLOOP_UNROLLED
        for (int m = 0; m < 2 * kReach; ++m)
          sum = hn::MulAdd(across.weights[m], gather(pixels, line + across.pixel(m, columns)), sum);
      }
      total = hn::MulAdd(down.weights[n], sum, total);
    }
    return total / (across.sum * down.sum);
  }
};

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
