#pragma once

#include <algorithm>
#include <vector>

#include "config/frame.hpp"

namespace tomoloop {

/// The poses that have come ahead of their projections. It does not allocate after construction.
class PoseBook {
 public:
  /// A pose may come so many views early, or for a scan of up to `kMostAhead` views, at any time.
  static constexpr int64_t kAhead = 4096;
  static constexpr int64_t kMostAhead = 32768;

  explicit PoseBook(int64_t views) : entries_(views > 0 ? std::min(views, kMostAhead) : kAhead) {}

  void begin_scan() noexcept {
    ++scan_;
    is_in_use_ = false;
  }

  /// Returns false if the view had a pose already. The later one holds.
  bool enter(int64_t view, const ViewGeometry& geometry) noexcept {
    Entry& entry = entries_[view % entries_.size()];
    const bool is_new = entry.scan != scan_ || entry.view != view;
    entry = {scan_, view, geometry};
    is_in_use_ = true;
    return is_new;
  }

  /// In a scan that has poses, a view without one gets NaNs: the scanner file's geometry is unlikely to be its own.
  [[nodiscard]] std::optional<ViewGeometry> find(int64_t view) const noexcept {
    if (!is_in_use_) return std::nullopt;
    const Entry& entry = entries_[view % entries_.size()];
    return entry.scan == scan_ && entry.view == view ? entry.geometry : ViewGeometry{{kNotTold}, {}, {}, {}};
  }

 private:
  struct Entry {
    int64_t scan = 0;
    int64_t view = -1;
    ViewGeometry geometry;
  };

  std::vector<Entry> entries_;
  int64_t scan_ = 0;
  bool is_in_use_ = false;
};

}  // namespace tomoloop
