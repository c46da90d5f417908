#pragma once

#include "rt/engine.hpp"

namespace tomoloop {

struct LiveStatus : EngineStatus {
  std::string backend;
  std::string backend_description;
  size_t memory_bytes = 0;
  double axis_column = 0;
  std::optional<double> next_axis_column;  ///< Waits for the open scan to end.
  std::string change_error;                ///< Why the last change could not be made.
};

/// An engine with its back end, whose scanner can be changed between scans. As every plan and buffer follows from the
/// scanner, a change makes both anew.
class LiveEngine {
 public:
  /// Takes all memory and starts. Throws InputError.
  LiveEngine(Scanner scanner, std::unique_ptr<Backend> backend, EngineOptions options);

  // These two are for the thread that pushes.
  [[nodiscard]] Engine& engine() noexcept { return *engine_; }

  /// Makes the change that waits, if no scan is open, once the last one's slices are out.
  void change_between_scans();

  // These are for any thread.
  [[nodiscard]] LiveStatus status() const;
  void offer_glimpse() const noexcept;

  /// The volume's grid stays as it is. Throws InputError.
  void move_axis(double axis_column);

 private:
  void start(std::unique_ptr<Backend> backend, const Scanner& scanner);

  EngineOptions options_;
  std::atomic<bool> change_waits_ = false;
  mutable std::mutex
      mutex_;  ///< For all below. The pushing thread alone changes the last two, and so reads them freely.
  Scanner scanner_;
  std::optional<Scanner> next_;
  LiveStatus status_;  ///< Its engine's part stands in while there is no engine.
  std::unique_ptr<Backend> backend_;
  std::unique_ptr<Engine> engine_;
};

/// The same scanner and volume, with the axis elsewhere. Throws InputError.
Scanner with_axis_at(Scanner scanner, double axis_column);

}  // namespace tomoloop
