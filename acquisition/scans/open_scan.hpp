#pragma once

#include <memory>

#include "acquisition/stored_scan.hpp"

namespace tomoloop {

/// Each is a file, a folder or a glob. `darks` and `flats` may be empty; given, they replace the input's own.
struct ScanPaths {
  std::string input;
  std::string darks = {};
  std::string flats = {};
};

/// Opens a DXchange or NXtomo file or a series of images, and checks that its parts fit together. A circular scan whose
/// angles jump back and forth (interlaced, golden-ratio) is presented in order of angle. Throws InputError.
std::unique_ptr<StoredScan> open_scan(const ScanPaths& paths, const Settings& settings);

}  // namespace tomoloop
