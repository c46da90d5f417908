#include "recon/metal/scout.hpp"

#include <algorithm>
#include <utility>

#include "recon/solvers/methods.hpp"

namespace tomoloop {

/// The last slice stage. It passes nothing on, so the scout needs no sink.
class Scout::Tap final : public SliceStage {
 public:
  Tap(SliceReceiver& next, Scout& scout) : SliceStage(next), scout_(scout) {}
  void add(const StagedSlice& slice) noexcept override { scout_.hand_over(slice); }

 private:
  Scout& scout_;
};

Scout::Scout(const MetalPlan& plan, const ViewLayout& input, Backend& backend, Receiver& receiver)
    : plan_(plan),
      backend_(backend),
      receiver_(receiver),
      input_(input),
      layout_(plan.scout.detector),
      segmenter_(plan),
      kernels_(backend.make_image_kernels({layout_, 1})),
      binned_(
          backend.allocate<float>(MetalPlan::kScoutBatch * layout_.view_size(), Memory::device, "the scout's views")),
      even_gains_(layout_.view_size(), 1.F),
      voxels_(plan.scout.volume.slice_voxels() * kLanes),
      seen_(plan.kept_slices),
      outlet_(plan.scout.volume, backend, {*this}, std::array<SliceStageMaker, 1>{[this](SliceReceiver& next) {
                return std::make_unique<Tap>(next, *this);
              }}),
      solver_(make_solver(plan.scout, backend, outlet_, MetalPlan::kScoutBatch, false, this)) {
  views_.reserve(MetalPlan::kScoutBatch);
  solver_->set_flat_field({{}, even_gains_});
}

void Scout::begin_scan() noexcept {
  solver_->begin_scan();
  views_.clear();
  views_end_ = looked_end_ = 0;
  starts_pass_ = false;
}

void Scout::flush(const View* next) noexcept {
  solver_->add({views_, binned_, next});
  views_.clear();
}

void Scout::add(const ViewBatch& batch) noexcept {
  for (size_t n = 0; n < batch.views.size(); ++n) {
    const View& view = batch.views[n];
    starts_pass_ = starts_pass_ || view.starts_pass;
    if (view.index / plan_.view_stride < views_end_) continue;
    const View own{view.index / plan_.view_stride, view.pose, std::exchange(starts_pass_, false)};
    if (views_.size() == MetalPlan::kScoutBatch) flush(&own);
    kernels_->reshape(batch.pixels + n * input_.view_size(), {input_, 1}, plan_.bins,
                      binned_ + views_.size() * layout_.view_size(), layout_.stride);
    views_.push_back(own);
    views_end_ = own.index + 1;
  }
  if (batch.next != nullptr) return;
  flush(nullptr);
  solver_->finish(views_end_);
}

double Scout::position_of(double z_mm) const noexcept {
  const double first_mm = solver_->first_slice_mm().value_or(0);
  return plan_.scout.trajectory.slice_direction() * (z_mm - first_mm) / plan_.scout.volume.slice_mm;
}

void Scout::look(const SlabRingBuffer& volume, int64_t first_published, int64_t end) noexcept {
  first_published_ = first_published;
  if (const int64_t slices = plan_.scout.volume.nz; slices > 0) end = std::min(end, first_published + slices);
  for (int64_t first = std::max<int64_t>(looked_end_ + first_published, 0); first < end;
       first = looked_end_ + first_published) {
    const int64_t slab_first = first / kLanes * kLanes;
    const IndexRange lanes{static_cast<int>(first - slab_first),
                           static_cast<int>(std::min<int64_t>(end - slab_first, kLanes))};
    backend_.download(volume.slab(first), voxels_);
    std::array<bool, kLanes> has_seed = {};
    for (size_t voxel = 0; voxel < voxels_.size() / kLanes; ++voxel) {
      int dense = 0;
      for (int lane = 0; lane < kLanes; ++lane) dense += voxels_[voxel * kLanes + lane] > plan_.threshold ? 1 : 0;
      for (int lane = lanes.first; lane < lanes.end && dense > 0; ++lane)
        has_seed[lane] = has_seed[lane] || segmenter_.is_seed(&voxels_[lane], voxel, kLanes);
    }
    for (int lane = lanes.first; lane < lanes.end; ++lane)
      seen_[(slab_first + lane - first_published) % seen_.size()] = has_seed[lane] ? 1 : 0;
    looked_end_ = slab_first + lanes.end - first_published;
  }
}

bool Scout::has_seen_metal(SliceRange slices) const noexcept {
  const int64_t oldest = std::max<int64_t>(looked_end_ - std::ssize(seen_), 0);
  for (int64_t slice = std::max(slices.first, oldest); slice < std::min(slices.end, looked_end_); ++slice) {
    if (seen_[slice % seen_.size()] != 0) return true;
  }
  return false;
}

bool Scout::wants_any(SliceRange slices) const noexcept {
  return has_seen_metal({slices.first - first_published_, slices.end - first_published_});
}

void Scout::hand_over(const StagedSlice& slice) noexcept {
  const int64_t index = slice.info.index;
  const int64_t near = plan_.crossed(0).count() + 2;
  const std::span voxels =
      std::span(voxels_).first(has_seen_metal({index - near, index + near + 1}) ? slice.image.size() : 0);
  if (!voxels.empty()) backend_.download(slice.image.voxels, voxels);
  receiver_.add(index, voxels);
}

}  // namespace tomoloop
