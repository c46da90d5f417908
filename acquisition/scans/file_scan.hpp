#pragma once

#include "acquisition/scans/scan_files.hpp"
#include "acquisition/scans/scan_formats.hpp"

namespace tomoloop {

/// The scan in `files`, with the darks and flats that `paths` names in place of its own. Checks that the parts fit
/// together. A circular scan whose angles jump back and forth (interlaced, golden-ratio) is presented in order of
/// angle. Throws InputError.
std::unique_ptr<StoredScan> make_file_scan(ScanFiles files, const ScanPaths& paths, const Settings& settings);

}  // namespace tomoloop
