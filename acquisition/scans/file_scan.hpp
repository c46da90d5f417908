#pragma once

#include "acquisition/scans/scan_files.hpp"
#include "acquisition/stored_scan.hpp"

namespace tomoloop {

/// The scan in `files`. Checks that the parts fit together. A circular scan whose angles jump back and forth
/// (interlaced, golden-ratio) is presented in order of angle. Throws InputError.
std::unique_ptr<StoredScan> make_file_scan(const std::string& name, ScanFiles files, const Settings& settings);

}  // namespace tomoloop
