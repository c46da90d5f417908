// The end of ProjectorPair::update: from a block's sums to its voxels.

#if defined(TOMOLOOP_STEP_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef TOMOLOOP_STEP_INL
#undef TOMOLOOP_STEP_INL
#else
#define TOMOLOOP_STEP_INL
#endif

#include "recon/cpu/geometry-inl.hpp"
#include "recon/kernels/operators.hpp"

HWY_BEFORE_NAMESPACE();
namespace tomoloop::HWY_NAMESPACE {

/// What backprojection has summed for a block, from the first slab's first slice on.
struct BlockSums {
  const float* values;
  const float* column_sums;
  const float* curvatures;  ///< Used with statistical weights only.
  ptrdiff_t column_stride;
  ptrdiff_t vector_stride;
};

/// What `update` adds to a vector of voxels, before the relaxation. `slopes` may be null.
template <class Plan>
HWY_INLINE Floats change(const Plan& plan, const BlockSums& sums, ptrdiff_t at, const float* slopes) {
  const Floats column_sum = load(sums.column_sums + at);
  Floats pull = load(sums.values + at);
  if (plan.weighted) {
    const Floats curvature =
        hn::MulAdd(column_sum, all(plan.min_curvature), hn::Max(load(sums.curvatures + at), zeros()));
    pull = hn::IfThenElseZero(curvature > zeros(), pull * column_sum / curvature);
  }
  if (slopes != nullptr) pull = hn::NegMulAdd(load(slopes), column_sum, pull);
  return pull / hn::Max(column_sum, all(plan.min_column_sum));
}

HWY_INLINE void take_step(const ProjectorPlan& plan, const VoxelBlock& block, const BlockSums& sums, const Step& step,
                          const SlabRingBuffer& volume, SliceRange slices) {
  const SliceRange slabs = slices.in_slabs();
  for (int slice = 0; slice < slabs.count(); slice += kWidth) {
    const Floats numbers = lanes() + all(slice);
    const auto wanted = hn::And(numbers >= all(static_cast<int>(slices.first - slabs.first)),
                                numbers < all(static_cast<int>(slices.end - slabs.first)));
    float* slab = volume.slice(slabs.first + slice);
    const size_t in_slopes = slice / kLanes * volume.slab_size() + slice % kLanes;
    for (int n = 0; n < kColumns; ++n) {
      if (block.active[n] == 0) continue;
      const size_t column = static_cast<size_t>(block.index[n]) * kLanes;
      const ptrdiff_t at = n * sums.column_stride + slice / kWidth * sums.vector_stride;
      const float* slopes = step.slopes != nullptr ? step.slopes + in_slopes + column : nullptr;
      fetch<1>(slab + column + size_t{kBlockDown} * kLanes * volume.nx);  // prefetches a later block
      const Floats before = load(slab + column);
      Floats after = step.relaxation > 0 ? hn::MulAdd(change(plan, sums, at, slopes), all(step.relaxation), before)
                                         : before + load(sums.values + at);
      if (step.nonnegative) after = hn::Max(after, zeros());
      store(hn::IfThenElse(wanted, after, before), slab + column);
    }
  }
}

}  // namespace tomoloop::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
