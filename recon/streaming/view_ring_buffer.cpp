#include "recon/streaming/view_ring_buffer.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "recon/kernels/shearing_plan.hpp"
#include "recon/streaming/table_motion.hpp"

namespace tomoloop {
namespace {

class ViewCopier final : public ViewTransposer {
 public:
  ViewCopier(Backend& backend, const ViewLayout& layout) : backend_(backend), view_(layout, 1) {}

  void transpose(const float* views, std::span<float* const> measured) noexcept override {
    for (size_t n = 0; n < measured.size(); ++n) {
      if (measured[n] != nullptr) backend_.gather(views + n * view_.size(), view_.whole(), measured[n]);
    }
  }

 private:
  Backend& backend_;
  ImageStack view_;
};

}  // namespace

ViewRingBuffer::ViewRingBuffer(const Scanner& scanner, Backend& backend, int64_t views, int batch)
    : destinations_(batch) {
  if (scanner.poses.are_free()) {
    view_size_ = ViewLayout(scanner.detector).view_size();
    transposer_ = std::make_unique<ViewCopier>(backend, ViewLayout(scanner.detector));
  } else if (scanner.recon.rebinned()) {
    const BinningPlan plan = plan_binning(scanner);
    view_size_ = plan.size();
    std::unique_ptr<RowBinner> binner = backend.make_row_binner(plan);
    binner_ = binner.get();
    transposer_ = std::move(binner);
  } else {
    const MeasuredPlan plan = plan_measured(scanner);
    view_size_ = plan.size();
    transposer_ = backend.make_transposer(plan);
  }
  measured_ = backend.allocate<float>(bounded(views) * view_size_, Memory::device,
                                      fmt::format("the {} views that have to be kept", views));
  entries_.resize(bounded(views));
}

void ViewRingBuffer::begin_scan() noexcept { std::ranges::fill(entries_, Entry()); }

void ViewRingBuffer::put(size_t n, const Entry& entry) noexcept {
  float* const destination = measured_ + slot(entry.index) * view_size_;
  std::ranges::replace(destinations_, destination, nullptr);  // after a gap, two views of a batch may fall on one slot
  entries_[slot(entry.index)] = entry;
  destinations_[n] = destination;
  waiting_end_ = n + 1;
}

void ViewRingBuffer::flush() noexcept {
  if (waiting_end_ == 0) return;
  transposer_->transpose(batch_, std::span(destinations_).first(waiting_end_));
  std::ranges::fill(destinations_, nullptr);
  waiting_end_ = 0;
}

}  // namespace tomoloop
