#pragma once

#include "rt/engine/report.hpp"

namespace tomoloop {

/// Where slices end up. All outputs are called on one thread, which is not the one that computes, and in the order in
/// which the engine was given them. They may take their time, which holds the loop up once its ring is full, and must
/// not throw.
class Output {
 public:
  virtual ~Output() = default;

  [[nodiscard]] virtual bool wants_previews() const { return false; }
  virtual void add_slice(uint32_t /*scan*/, const SliceInfo& /*info*/, std::span<const float> /*pixels*/) {}

  /// The next view of the stage that is dumped, in that stage's ViewLayout.
  virtual void add_view(const float* /*view*/) {}

  /// An output may add to the report, for those after it.
  virtual void end_scan(ScanReport& /*report*/) {}

  /// After all have ended the scan, when the status says that it is done.
  virtual void announce(const ScanReport& /*report*/) {}

  /// Throws InputError if it could not serve that scanner. For another thread.
  virtual void check_scanner(const Scanner& /*scanner*/) const {}

  /// Between scans, on another thread.
  virtual void change_scanner(const Scanner& /*scanner*/) {}
};

}  // namespace tomoloop
