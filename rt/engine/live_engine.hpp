#pragma once

#include "rt/engine/engine.hpp"
#include "threads/priority_mutex.hpp"

namespace tomoloop {

/// An engine with its back end, whose scanner can be changed between scans. As every plan and buffer follows from the
/// scanner, a change makes both anew.
class LiveEngine {
 public:
  /// Takes all memory and starts. Throws InputError.
  LiveEngine(const Scanner& scanner, std::unique_ptr<Backend> backend, EngineOptions options);

  // These are for the thread that pushes.
  [[nodiscard]] Engine& engine() noexcept { return *engine_; }
  [[nodiscard]] const Scanner& scanner() const noexcept { return scanner_; }

  /// Applies the axis that waits, if no scan is open, once the last one's slices are out. Returns whether there
  /// is a new engine.
  bool move_axis_between_scans();

  /// No scan may be open. Returns why the change could not be made, and then all is as it was; else nothing.
  std::string change_to(const Scanner& scanner, const EngineOptions& options);

  // These are for any thread.
  [[nodiscard]] EventLog& events() noexcept { return events_; }
  [[nodiscard]] LiveStatus status() const;
  [[nodiscard]] Scanner copy_of_scanner() const;
  void offer_snapshot() const noexcept;
  void note_shutdown() noexcept;

  /// From the next scan on. The volume's grid stays as it is. Throws InputError.
  void move_axis(double axis_column);

 private:
  void start(std::unique_ptr<Backend> backend, const Scanner& scanner, EngineOptions options);
  [[nodiscard]] std::unique_ptr<Backend> backend_for(Runtime runtime) const;

  EventLog events_;
  Latencies latencies_;
  EngineOptions options_;
  std::optional<BackendKind> chosen_;  ///< What "auto" has come to.
  std::atomic<bool> axis_waits_ = false;
  std::atomic<bool> stopping_ = false;
  /// For all below. The pushing thread alone changes the last three, and so reads them freely.
  mutable PriorityMutex mutex_;
  LiveStatus status_;  ///< Its engine's part stands in while there is no engine.
  Scanner scanner_;
  std::unique_ptr<Backend> backend_;
  std::unique_ptr<Engine> engine_;
};

/// The same scanner and volume, with the axis elsewhere. Throws InputError.
Scanner with_axis_at(Scanner scanner, double axis_column);

}  // namespace tomoloop
