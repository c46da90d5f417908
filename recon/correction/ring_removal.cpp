#include "recon/correction/ring_removal.hpp"

#include <algorithm>

namespace tomoloop {
namespace {

int sorted_views(const Scanner& scanner) {
  return scanner.correction.rings.method == RingMethod::sorting ? static_cast<int>(scanner.trajectory.views) : 0;
}

int64_t delay_views(const Scanner& scanner) {
  constexpr int64_t kMaxFloats = int64_t{1} << 28;
  if (sorted_views(scanner) > 0) return sorted_views(scanner);
  // In a helix, each held view delays the slices, so fewer are held. A circular scan holds more, as its first views
  // have none before them.
  const int64_t blocks = scanner.trajectory.helical() ? 2 : 4;
  return std::min<int64_t>(blocks * groups_of<int64_t>(StripePattern::kBlocks, scanner.correction.rings.views),
                           kMaxFloats / static_cast<int64_t>(ViewLayout(scanner.detector).view_size()));
}

}  // namespace

ViewStagePlan RingRemoval::plan(const Scanner& scanner) {
  return {scanner.detector, delay_views(scanner), scanner.correction.rings.views + 2 * kMaxBatch};
}

RingRemoval::RingRemoval(const ViewStageContext& context)
    : ViewStage(context.next),
      layout_(context.scanner.detector),
      batch_(context.batch),
      backend_(context.backend),
      kernels_(backend_.make_image_kernels(
          {layout_.columns, std::max(batch_ * layout_.rows, sorted_views(context.scanner)), layout_.stride})),
      delay_(delay_views(context.scanner)),
      held_(backend_.allocate<float>((delay_ + 2 * int64_t{batch_}) * layout_.view_size(), Memory::device,
                                     "the views held for ring removal")) {
  views_.resize(delay_ + 2 * int64_t{batch_});
  leaving_.reserve(batch_ + 1);
  if (sorted_views(context.scanner) > 0) {
    sorter_.emplace(context.scanner, backend_, *kernels_);
  } else {
    stripes_.emplace(context.scanner, backend_, *kernels_);
  }
}

void RingRemoval::begin_scan() noexcept {
  if (stripes_) stripes_->begin_scan();
  added_ = released_ = 0;
  next().begin_scan();
}

void RingRemoval::add(const ViewBatch& batch) noexcept {
  hold(batch);
  const bool last = batch.next == nullptr;
  while (added_ - released_ > (last ? 0 : delay_ + batch_)) next().add(release(batch.pixels, last));
}

void RingRemoval::hold(const ViewBatch& batch) noexcept {
  const std::span<const View> views = batch.views;
  for (int64_t done = 0; done < std::ssize(views);) {
    const ImageStack run(layout_, run_from(added_ + done, std::ssize(views) - done));
    float* from = batch.pixels + done * layout_.view_size();
    backend_.gather(from, run.whole(), slot(added_ + done));
    if (stripes_) stripes_->add(slot(added_ + done), from, run.count);
    done += run.count;
  }
  for (const View& view : views) views_[added_++ % views_.size()] = view;
}

ViewBatch RingRemoval::release(float* pixels, bool last) noexcept {
  const int64_t count = std::min<int64_t>(batch_, added_ - released_);
  if (sorter_ && released_ == 0) sorter_->remove(held_, static_cast<int>(added_));
  for (int64_t done = 0; done < count;) {
    const ImageStack run(layout_, run_from(released_ + done, count - done));
    float* to = pixels + done * layout_.view_size();
    if (sorter_) {
      backend_.gather(slot(released_ + done), run.whole(), to);
    } else {
      kernels_->subtract(slot(released_ + done), stripes_->pattern(last), run, to);
    }
    done += run.count;
  }
  leaving_.clear();
  for (int64_t view = released_; view < std::min(released_ + count + 1, added_); ++view)
    leaving_.push_back(views_[view % views_.size()]);
  released_ += count;
  return {std::span(leaving_).first(count), pixels, released_ < added_ ? &leaving_.back() : nullptr};
}

}  // namespace tomoloop
