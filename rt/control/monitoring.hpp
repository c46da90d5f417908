#pragma once

#include <chrono>

#include "rt/engine/status.hpp"

// What the loop tells programs that watch over it: Prometheus, health checks and systemd.

namespace tomoloop {

/// The metrics, in Prometheus's text format.
std::string metrics(const LiveStatus& status);

/// Why the loop cannot take a scan through to its outputs; empty if it can.
std::string_view ailment(const LiveStatus& status);

/// Speaks to systemd through NOTIFY_SOCKET, and does nothing where there is none.
class Supervisor {
 public:
  Supervisor();
  Supervisor(const Supervisor&) = delete;
  Supervisor& operator=(const Supervisor&) = delete;
  ~Supervisor();

  void tell_ready() const { tell("READY=1"); }

  /// To be called often. Tells a change of state, and feeds the watchdog.
  void tell_state(LoopState state);

 private:
  void tell(const std::string& message) const;

  std::string address_;
  int socket_ = -1;
  std::optional<LoopState> told_;
  std::chrono::microseconds watchdog_{0};
  std::chrono::steady_clock::time_point next_feeding_;
};

}  // namespace tomoloop
