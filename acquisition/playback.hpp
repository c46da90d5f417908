#pragma once

#include <functional>

#include "acquisition/stored_scan.hpp"
#include "acquisition/wire.hpp"

namespace tomoloop {

struct Playback {
  uint32_t scan = 1;
  int rows_per_message = 0;  ///< 0: whole frames.
};

/// Takes one message. Returning false aborts the scan.
using MessageHandler = std::function<bool(const RowHeader& header, std::span<const std::byte> pixels)>;

/// Plays a stored scan as a detector would send it: begin, darks, flats, projections, end. If a frame cannot be
/// read, the scan is aborted and the error passed on. Returns whether it was played to its end.
bool play(StoredScan& stored, const Playback& playback, const MessageHandler& handle);

}  // namespace tomoloop
