#pragma once

#include "recon/kernels/backend.hpp"

namespace tomoloop {

/// The latest views, as measured ones.
class ViewRingBuffer {
 public:
  struct Entry {
    int64_t index = -1;
    double angle_deg = 0;
    double z = 0;  ///< In the slice ring's numbers.
  };

  ViewRingBuffer(const Scanner& scanner, Backend& backend, int64_t views, int batch);

  void begin_scan() noexcept;

  /// Enters a batch's view `n`. Its pixels follow with the next `keep`, which is given the batch.
  void put(size_t n, const Entry& entry) noexcept;
  void keep(const float* corrected) noexcept;

  /// Null if the view was lost, or has been overwritten.
  [[nodiscard]] const Entry* find(int64_t view) const noexcept {
    const Entry& entry = entries_[slot(view)];
    return entry.index == view ? &entry : nullptr;
  }

  [[nodiscard]] size_t slots() const noexcept { return entries_.size(); }
  [[nodiscard]] size_t slot(int64_t view) const noexcept { return view % entries_.size(); }
  [[nodiscard]] const float* measured(size_t slot) const noexcept { return measured_ + slot * view_size_; }

 private:
  size_t view_size_ = 0;
  float* measured_ = nullptr;
  std::unique_ptr<ViewTransposer> transposer_;
  std::vector<Entry> entries_;
  std::vector<float*> destinations_;
  size_t waiting_end_ = 0;
};

}  // namespace tomoloop
