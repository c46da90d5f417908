// The sliding median of a strip of lines, one in each lane, in a time that grows as the radius does.

#if defined(TOMOLOOP_MEDIAN_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_MEDIAN_INL
#undef TOMOLOOP_MEDIAN_INL
#else
#define TOMOLOOP_MEDIAN_INL
#endif

#include <algorithm>
#include <cmath>

#include "recon/cpu/simd-inl.hpp"
#include "recon/kernels/image_plan.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

// A sorted list has its values in rising order, between minus and plus infinity. Its loops are short, so each entry
// serves this many parts of a strip at once.
constexpr ptrdiff_t kParts = 2;
constexpr ptrdiff_t kEntry = kParts * kWidth;
constexpr ptrdiff_t list_floats(ptrdiff_t radius) { return (radius + 2) * kEntry; }

/// The room that `median_strip` needs for its lists.
constexpr ptrdiff_t kMedianListFloats = (2 * ImageFilter::kMaxRadius + 3) * list_floats(ImageFilter::kMaxRadius);

HWY_INLINE void set_entry(float value, float* entry) {
  for (int part = 0; part < kParts; ++part) store(all(value), entry + part * kWidth);
}

/// Adds a value of each part to a list, which then has `size`. Only those ranks are kept that can be a window's median.
HWY_INLINE void insert(const float* values, ptrdiff_t apart, const float* list, ptrdiff_t size, ptrdiff_t radius,
                       float* to) {
  const ptrdiff_t first = std::max<ptrdiff_t>(size - radius, 1) * kEntry;
  const ptrdiff_t last = std::min(size, radius + 1) * kEntry;
  const std::array<Floats, kParts> added = {load(values), load(values + apart)};
  std::array<Floats, kParts> below = {load(list + first - kEntry), load(list + first - kEntry + kWidth)};
  for (ptrdiff_t at = first; at <= last; at += kEntry) {
    TOMOLOOP_UNROLLED
    for (int part = 0; part < kParts; ++part) {
      const Floats kept = load(list + at + part * kWidth);
      store(hn::Max(below[part], hn::Min(kept, added[part])), to + at + part * kWidth);
      below[part] = kept;
    }
  }
}

/// Stores the median of a window that consists of a sorted `head` of `size` values and a sorted `tail`. Of all ways to
/// draw the lower half from the two lists, the right one has the lowest maximum.
HWY_INLINE void store_median(const float* head, const float* tail, ptrdiff_t size, ptrdiff_t radius, float* out,
                             ptrdiff_t apart) {
  std::array<Floats, kParts> medians = {all(HUGE_VALF), all(HUGE_VALF)};
  for (ptrdiff_t drawn = std::max<ptrdiff_t>(size - radius, 0); drawn <= std::min(size, radius + 1); ++drawn) {
    TOMOLOOP_UNROLLED
    for (int part = 0; part < kParts; ++part) {
      const Floats top = hn::Max(load(head + drawn * kEntry + part * kWidth),
                                 load(tail + (radius + 1 - drawn) * kEntry + part * kWidth));
      medians[part] = hn::Min(medians[part], top);
    }
  }
  store(medians[0], out);
  store(medians[1], out + apart);
}

/// Cuts the strip into blocks as long as a window, so that each window is the tail of one and the head of the next.
/// Lists of those only ever grow. `in` is read `radius` beyond both ends.
inline void median_strip(ptrdiff_t radius, const float* in, ptrdiff_t length, float* lists, float* out) {
  const ptrdiff_t window = 2 * radius + 1;
  const ptrdiff_t part_length = length - length / 2;
  const ptrdiff_t apart = length / 2 * kWidth;
  const auto tail = [&](ptrdiff_t size) { return lists + size * list_floats(radius); };
  float* head = tail(window + 1);
  for (ptrdiff_t size = 0; size <= window + 1; ++size) set_entry(-HUGE_VALF, tail(size));
  for (ptrdiff_t size = 0; size <= radius; ++size) set_entry(HUGE_VALF, tail(size) + (size + 1) * kEntry);
  for (ptrdiff_t first = 0; first < part_length; first += window) {
    const float* next_block = in + (first + radius + 1) * kWidth;
    for (ptrdiff_t size = 1; size <= window; ++size)
      insert(next_block - size * kWidth, apart, tail(size - 1), size, radius, tail(size));
    for (ptrdiff_t rank = 1; rank <= radius + 1; ++rank) set_entry(HUGE_VALF, head + rank * kEntry);
    for (ptrdiff_t size = 0; size < std::min(window, part_length - first); ++size) {
      if (size > 0) insert(next_block + (size - 1) * kWidth, apart, head, size, radius, head);
      store_median(head, tail(window - size), size, radius, out + (first + size) * kWidth, apart);
    }
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
