#pragma once

#include <optional>

#include "rt/engine/event_log.hpp"

namespace tomoloop {

/// Since the start, through all changes of scanner. They never fall.
struct Totals {
  ScanCounts counts;             ///< Sums of the counters of views that came, and of messages.
  int64_t scans_incomplete = 0;  ///< Of those done.
  int64_t scans_failed = 0;
  int64_t views_missing = 0;  ///< Likewise.
  int64_t slices = 0;
  int64_t deadlines_missed = 0;
  int64_t previews_shed = 0;
};

struct EngineStatus {
  bool receiving = false;
  ScanCounts counts;       ///< Of the scan being received.
  int64_t views_lost = 0;  ///< Of that scan.
  ScanCounts ended;        ///< Of the last scan that was received.
  ReconCounts recon;       ///< Of the scan being reconstructed.
  int64_t scans_begun = 0;
  int64_t scans_done = 0;
  int64_t views_taken = 0;  ///< Of the scan being reconstructed, by the computing thread.
  int64_t slices = 0;       ///< Final ones of the scan being written.
  double ring_fill = 0;     ///< Of the input ring, from 0 to 1.
  double latency_s = 0;     ///< For the newest slice or preview: from the last view that it waited for, to its outputs.
  double output_wait_s = 0;  ///< How long the outputs have had the slice or report in hand.
  bool failed = false;       ///< The back end has, for good.
  Totals totals;

  [[nodiscard]] LoopState scan_state() const {
    if (receiving) return LoopState::scanning;
    return scans_done < scans_begun ? LoopState::finishing : LoopState::idle;
  }
};

struct LiveStatus : EngineStatus {
  LoopState state = LoopState::idle;
  std::string backend;
  std::string backend_description;
  size_t memory_bytes = 0;
  double axis_column = 0;
  std::optional<double> next_axis_column;  ///< Waits for the open scan to end.
  std::string change_error;                ///< Why that could not be applied.
  int64_t last_event = 0;
  bool disk_is_slow = false;
  bool recording_has_failed = false;
  const Latencies* latencies = nullptr;  ///< Since the start.
};

}  // namespace tomoloop
