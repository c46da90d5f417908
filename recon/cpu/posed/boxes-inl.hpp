// Between a face's cells and the detector's pixels.
#if defined(TOMOLOOP_BOXES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_BOXES_INL
#undef TOMOLOOP_BOXES_INL
#else
#define TOMOLOOP_BOXES_INL
#endif

#include <array>

#include "recon/cpu/simd-inl.hpp"
#include "recon/kernels/posed/face.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// The boxes of a run of pixels in one row. The compiler vectorises the formula that all back ends share.
struct Boxes {
  static constexpr int kRun = 4 * kLanes;

  std::array<float, kRun> left;
  std::array<float, kRun> right;
  std::array<float, kRun> bottom;
  std::array<float, kRun> top;
  std::array<float, kRun> weight;

  HWY_NOINLINE HWY_FLATTEN void find(const Face& given, int first_column, int count, int row) {
    const Face face = given;
    for (int n = 0; n < round_up(count, kLanes); ++n) {
      const Face::Box box = face.box(static_cast<float>(first_column + n), static_cast<float>(row));
      left[n] = box.left;
      right[n] = box.right;
      bottom[n] = box.bottom;
      top[n] = box.top;
      weight[n] = (box.right - box.left) * (box.top - box.bottom) > 0 ? box.weight : 0;
    }
  }
};

/// Short vectors, of which one usually spans a box.
using FewTag = hn::CappedTag<float, 4>;
using Few = hn::Vec<FewTag>;
constexpr FewTag kFew;
constexpr int kFewLanes = static_cast<int>(hn::MaxLanes(kFew));

/// Calls `visit` with the place of each vector of cells under box `n`, and with their overlaps.
template <class Visit>
HWY_INLINE void for_cells(const Boxes& boxes, int n, ptrdiff_t stride, const Visit& visit) {
  const float bottom = boxes.bottom[n];
  const float top = boxes.top[n];
  for (auto column = static_cast<int>(boxes.left[n]); static_cast<float>(column) < boxes.right[n];
       column += kFewLanes) {
    const Few edges = hn::Iota(kFew, 0) + hn::Set(kFew, static_cast<float>(column));
    const Few widths = hn::Max(
        hn::Min(edges + hn::Set(kFew, 1), hn::Set(kFew, boxes.right[n])) - hn::Max(edges, hn::Set(kFew, boxes.left[n])),
        hn::Zero(kFew));
    for (auto row = static_cast<int>(bottom); static_cast<float>(row) < top; ++row) {
      const auto edge = static_cast<float>(row);
      visit(row * stride + column, widths * hn::Set(kFew, std::min(edge + 1, top) - std::max(edge, bottom)));
    }
  }
}

/// Adds a face's image to one row of its view.
HWY_INLINE void add_to_pixels(const Face& face, const float* image, int columns, int row, float* pixels) {
  Boxes boxes;
  for (int first = 0; first < columns; first += Boxes::kRun) {
    const int count = std::min(Boxes::kRun, columns - first);
    boxes.find(face, first, count, row);
    for (int n = 0; n < count; ++n) {
      if (!(boxes.weight[n] > 0)) continue;
      Few sum = hn::Zero(kFew);
      for_cells(boxes, n, face.cells.stride(), [&](ptrdiff_t at, Few overlaps) HWY_ATTR {
        sum = hn::MulAdd(hn::LoadU(kFew, image + at), overlaps, sum);
      });
      pixels[first + n] += boxes.weight[n] * hn::GetLane(hn::SumOfLanes(kFew, sum));
    }
  }
}

/// The transpose of that, into `kSets` images: for the row's values, for ones, and for its `second` values.
template <int kSets>
HWY_INLINE void add_to_cells(const Face& face, int columns, int row, const float* pixels, size_t second, float* image,
                             size_t set_size) {
  // Neighbours share cells, and a load has to wait for a store that it only overlaps. So they take turns.
  constexpr int kApart = 8;
  Boxes boxes;
  for (int first = 0; first < columns; first += Boxes::kRun) {
    const int count = std::min(Boxes::kRun, columns - first);
    boxes.find(face, first, count, row);
    for (int turn = 0; turn < Boxes::kRun; ++turn) {
      const int n = turn % kApart * kApart + turn / kApart;
      if (n >= count || !(boxes.weight[n] > 0)) continue;
      std::array<Few, kSets> values;
      for (int set = 0; set < kSets; ++set)
        values[set] = hn::Set(kFew, boxes.weight[n] * (set == 1 ? 1 : pixels[set / 2 * second + first + n]));
      for_cells(boxes, n, face.cells.stride(), [&](ptrdiff_t at, Few overlaps) HWY_ATTR {
        for (int set = 0; set < kSets; ++set) {
          float* cells = image + set * set_size + at;
          hn::StoreU(hn::MulAdd(values[set], overlaps, hn::LoadU(kFew, cells)), kFew, cells);
        }
      });
    }
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
