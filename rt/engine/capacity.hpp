#pragma once

#include "acquisition/wire.hpp"

namespace tomoloop {

/// What this machine can do for a scanner.
struct Capacity {
  double views_per_second = 0;  ///< The sustained rate, scan after scan.
  double latency_s = 0;  ///< The time from a slice's last row to the slice, at a scan's end, while the loop keeps up.
};

/// Runs the engine for some seconds. A large scanner's scan is thinned out to fewer views, with the same work for
/// each. Throws InputError.
Capacity measure_capacity(const Scanner& scanner);

/// Why the loop would fall behind `runtime.view_rate` or miss its deadlines, and what to change; empty if it keeps up.
std::string shortfall(const Scanner& scanner, const Capacity& capacity);

/// A noisy view of a rod, or an open beam, for trials of speed.
class TrialFrames {
 public:
  explicit TrialFrames(const Scanner& scanner);

  [[nodiscard]] RowHeader header(uint32_t scan, MessageKind kind, int64_t frame) const;
  [[nodiscard]] std::span<const std::byte> pixels(const RowHeader& header) const;

 private:
  RowHeader header_;
  std::array<std::vector<std::byte>, 3> frames_;  ///< A flat, and two views.
};

}  // namespace tomoloop
