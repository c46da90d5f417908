// Blobs along z. A voxel column's blobs are spread over half slices once, and the distance-driven kernels then
// integrate those over each row. Going back, the half slices are collected in the transposed way.

#if defined(TOMOLOOP_BLOB_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_BLOB_INL
#undef TOMOLOOP_BLOB_INL
#else
#define TOMOLOOP_BLOB_INL
#endif

#include "recon/cpu/iterative/shadows-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// The grid of half slices starts this many slices below the volume's, and ends as many above.
constexpr int kBlobMargin = kLanes / 2;

/// The blobs that lie 1/4, 3/4, 5/4 and 7/4 from the middle of a slice's lower half.
constexpr std::array<int, 4> kBlobOffsets = {0, -1, 1, -2};

constexpr int half_slices(int slices) { return 2 * (slices + 2 * kBlobMargin); }
constexpr float in_half_slices(float z) { return 2 * (z + kBlobMargin) + 0.5F; }

/// The number of floats in the `line` argument of the functions below.
constexpr int blob_line_size(int slices) { return 2 * half_slices(slices); }

/// As `sum_slices`, for the half slices that `work` describes.
HWY_INLINE void sum_blobs(const VoxelBlock& block, const SlabRingBuffer& volume, SliceRange slabs, float* line,
                          Workspace& work) {
  const float* along = work.plan.blob.along;
  const int slices = slabs.count();
  const Ints pairs =
      hn::ShiftRight<1>(hn::Iota(kInts, 0)) + hn::And(hn::Iota(kInts, 0), hn::Set(kInts, 1)) * hn::Set(kInts, kWidth);
  std::fill_n(line, slices + 2 * kLanes, 0.F);
  for (int n = 0; n < kColumns; ++n) {
    for (int slice = 0; slice < slices; slice += kLanes) {
      const float* voxels = volume.slice(slabs.first + slice) + static_cast<size_t>(block.index[n]) * kLanes;
      for (int lane = 0; lane < kLanes; lane += kWidth) store(load(voxels + lane), line + kLanes + slice + lane);
    }
    float* sums = work.sums + ptrdiff_t{n} * work.forward_stride() + kOverhang;
    Floats carry = zeros();
    for (int slice = -kBlobMargin; slice < slices + kBlobMargin; slice += kWidth, sums += ptrdiff_t{2} * kWidth) {
      const float* blobs = line + kLanes + slice;
      Floats lower = zeros();
      Floats upper = zeros();
      for (int step = 0; step < 4; ++step) {
        const int offset = kBlobOffsets[step];
        lower = hn::MulAdd(load_unaligned(blobs + offset), all(along[step]), lower);
        upper = hn::MulAdd(load_unaligned(blobs - offset), all(along[step]), upper);
      }
      const Floats before = carry;
      const Floats at_bottom = neighbours_below(before, running_sum(lower + upper, carry));
      store(look_up(at_bottom, at_bottom + lower, pairs), sums);
      store(look_up(at_bottom, at_bottom + lower, pairs + hn::Set(kInts, (kWidth + 1) / 2)), sums + kWidth);
    }
    close_table(n, carry, work);
  }
}

/// In backprojection, turns the sums over half slices in `halves` into sums over blobs in `whole`, which may share
/// their memory.
HWY_INLINE void collect_blobs(const Workspace& halves, float* line, const Workspace& whole) {
  const float* along = whole.plan.blob.along;
  const int length = halves.slices / 2;
  const Ints evens = hn::Iota(kInts, 0) + hn::Iota(kInts, 0);
  for (int n = 0; n < kColumns; ++n) {
    for (int part = 0; part < 2; ++part) {
      float* lowers = line + ptrdiff_t{part} * halves.slices;
      for (int vector = 0; vector < length / kWidth; ++vector, lowers += kWidth) {
        const Floats low = load(halves.back_sums(n, 2 * vector) + ptrdiff_t{part} * kWidth);
        const Floats high = load(halves.back_sums(n, 2 * vector + 1) + ptrdiff_t{part} * kWidth);
        store(look_up(low, high, evens), lowers);
        store(look_up(low, high, evens + hn::Set(kInts, 1)), lowers + length);
      }
    }
    for (int part = 0; part < 2; ++part) {
      const float* lowers = line + ptrdiff_t{part} * halves.slices + kBlobMargin;
      for (int vector = 0; vector < whole.slices / kWidth; ++vector, lowers += kWidth) {
        Floats sum = zeros();
        for (int step = 0; step < 4; ++step) {
          const int offset = kBlobOffsets[step];
          sum = hn::MulAdd(load_unaligned(lowers - offset) + load_unaligned(lowers + length + offset), all(along[step]),
                           sum);
        }
        store(sum, whole.back_sums(n, vector) + ptrdiff_t{part} * kWidth);
      }
    }
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
