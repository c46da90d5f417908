#pragma once

#include <deque>

#include "rt/display/grid.hpp"
#include "rt/display/update_signal.hpp"
#include "rt/engine/output.hpp"
#include "threads/priority_mutex.hpp"

namespace tomoloop {

/// The latest slices, in a ring that runs on from scan to scan. A final slice takes its preview's place.
class SliceHistory final : public Output {
 public:
  /// Its slices are numbered on the display's grid.
  struct Scan {
    int64_t ordinal = 0;  ///< From 1, in the order in which they came.
    uint32_t number = 0;  ///< The sender's.
    double first_z_mm = 0;
    int64_t origin = 0;  ///< The ring's count at its slice 0.
    int64_t first = 0;   ///< The oldest that is still held.
    int64_t final_end = 0;
    int64_t end = 0;
    int64_t serial = 0;  ///< Of its latest change.
    bool ended = false;
    bool complete = true;
  };

  struct Slice {
    int64_t count = -1;  ///< The ring's.
    int64_t serial = 0;
    bool preview = false;
    int64_t views_missing = 0;
    float* pixels = nullptr;  ///< [y][x], and then the highest value of each row.
  };

  SliceHistory(const Scanner& scanner, const DisplayGrid& grid, UpdateSignal& updated);

  [[nodiscard]] bool wants_previews() const override { return wants_previews_; }
  void add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) override;
  void end_scan(ScanReport& report) override;

  /// `fault` is empty if all went well.
  void end_scan(bool complete, std::string fault);

  /// Before anything is added.
  void inherit_faults(const SliceHistory& earlier);

  /// What follows is to be read under this lock.
  [[nodiscard]] std::unique_lock<PriorityMutex> lock() const { return std::unique_lock(mutex_); }
  [[nodiscard]] const std::deque<Scan>& scans() const { return scans_; }
  [[nodiscard]] int64_t scans_ended() const { return scans_ended_; }

  /// Scans that lacked data or could not be written, and the scan event of the latest. No viewer can miss these.
  [[nodiscard]] int64_t faults() const { return faults_; }
  [[nodiscard]] const std::string& last_fault() const { return last_fault_; }

  /// Null if it has not come, or is no longer held.
  [[nodiscard]] const Slice* find(const Scan& scan, int64_t slice) const;

 private:
  void store(std::span<const float> pixels, float* to) const;

  Volume volume_;
  DisplayGrid grid_;
  bool wants_previews_;
  UpdateSignal& updated_;
  mutable PriorityMutex mutex_;
  std::vector<float> pixels_;
  std::vector<Slice> slices_;
  std::deque<Scan> scans_;
  int64_t scans_ended_ = 0;
  int64_t serial_ = 0;
  int64_t faults_ = 0;
  std::string last_fault_;
};

}  // namespace tomoloop
