#pragma once

#include "recon/streaming/view.hpp"

namespace tomoloop {

/// The latest corrected views, in the layout of a MeasuredPlan, for rebinned rays of a BinningPlan, and for free
/// poses as they come.
class ViewRingBuffer {
 public:
  struct Entry {
    int64_t index = -1;
    double angle_deg = 0;
    double z = 0;  ///< The table position, in the slice buffer's numbers.
    ViewGeometry geometry = {};
    bool starts_pass = false;  ///< As in View.
  };

  ViewRingBuffer(const Scanner& scanner, Backend& backend, int64_t views, int batch);

  void begin_scan() noexcept;

  /// For the statistical weights of rebinned rays: as `RowBinner::set_variances`.
  void set_variances(const float* open_beam) noexcept { binner_->set_variances(open_beam); }

  /// Names the pixels of the batch from which views are entered next. The last batch must have been flushed.
  void begin_batch(const float* pixels) noexcept { batch_ = pixels; }

  /// Enters view `n` of the batch. Its pixels are copied by the next `flush`, together with those of its neighbours.
  void put(size_t n, const Entry& entry) noexcept;

  /// Copies the pixels of the views that have been entered.
  void flush() noexcept;

  /// The entry of a view; null if the view was lost, or has been overwritten.
  [[nodiscard]] const Entry* find(int64_t view) const noexcept {
    const Entry& entry = entries_[slot(view)];
    return entry.index == view ? &entry : nullptr;
  }

  [[nodiscard]] size_t slots() const noexcept { return entries_.size(); }
  [[nodiscard]] size_t slot(int64_t view) const noexcept { return view % entries_.size(); }
  [[nodiscard]] float* measured(size_t slot) const noexcept { return measured_ + slot * view_size_; }

 private:
  size_t view_size_ = 0;
  float* measured_ = nullptr;
  std::unique_ptr<ViewTransposer> transposer_;
  RowBinner* binner_ = nullptr;  ///< The transposer, if it is one.
  std::vector<Entry> entries_;
  std::vector<float*> destinations_;
  const float* batch_ = nullptr;
  size_t waiting_end_ = 0;  ///< One past the last view of the batch whose pixels are still to be copied.
};

}  // namespace tomoloop
