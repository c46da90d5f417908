#pragma once

#include <atomic>

#include "acquisition/network/row_receiver.hpp"
#include "acquisition/recording/reader.hpp"
#include "acquisition/stored_scan.hpp"

namespace tomoloop {

/// Waits for the next scan on the socket, and keeps it in memory, up to 8 GiB. Lost views are left out, and the others
/// carry their poses. Throws InputError if the scan is larger or has no end, or if `stop` is set.
std::unique_ptr<StoredScan> receive_scan(const Scanner& scanner, RowReceiver& receiver, const std::atomic<bool>& stop);

/// As `receive_scan`, for the first scan of a recording that has views.
std::unique_ptr<StoredScan> read_first_scan(const std::string& recording);

/// What arrived of each of the scans that are left in a recording.
std::vector<ScanCounts> count_scans(RecordingReader& reader);

}  // namespace tomoloop
