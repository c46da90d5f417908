#pragma once

#include "rt/report.hpp"

namespace tomoloop {

/// Where slices end up. All outputs are called on one thread, which is not the one that computes, and in the order in
/// which the engine was given them. They may take their time, which holds the loop up once its ring is full, and must
/// not throw.
class Output {
 public:
  virtual ~Output() = default;

  [[nodiscard]] virtual bool wants_previews() const { return false; }
  virtual void add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) = 0;

  /// The next view of the stage that is dumped, in that stage's ViewLayout.
  virtual void add_view(const float* /*view*/) {}

  /// An output may add to the report, for those after it.
  virtual void end_scan(ScanReport& report) = 0;

  /// Between scans, on another thread. The volume's grid stays as it was.
  virtual void change_scanner(const Scanner& /*scanner*/) {}
};

}  // namespace tomoloop
