#pragma once

#include <functional>

#include "acquisition/stored_scan.hpp"
#include "acquisition/wire.hpp"

namespace tomoloop {

struct Playback {
  uint32_t scan = 1;
  int rows_per_message = 0;  ///< 0: whole frames.

  // For a part of a volume: views before this one, and from `end_view` on, may be left out.
  int64_t first_view = 0;
  int64_t end_view = Part::kNoEnd;
  /// The rows to read; empty for all. The other rows may hold an earlier view's pixels.
  std::vector<RowRange> rows = {};
  std::function<void()> on_left_out = {};
};

/// Takes one message. Returning false aborts the scan.
using MessageHandler = std::function<bool(const RowHeader& header, std::span<const std::byte> pixels)>;

/// Plays a stored scan as a detector would send it: begin, its frames in the order in which they were taken, end. If a
/// frame cannot be read, the scan is aborted and the error passed on. Returns whether it was played to its end.
bool play(StoredScan& stored, const Playback& playback, const MessageHandler& handle);

}  // namespace tomoloop
