#pragma once

#include "acquisition/scans/scan_files.hpp"
#include "config/settings.hpp"

namespace tomoloop {

/// The file's NXtomo entries; if it has none, its NeXus entries that have an `image_key`.
std::vector<std::string> nexus_entries(const Hdf5Reader& file);

/// Throws InputError.
ScanFiles open_nxtomo(const Hdf5Reader& file, const Settings& settings);

}  // namespace tomoloop
