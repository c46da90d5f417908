#pragma once

#include <functional>

#include "acquisition/image_file.hpp"
#include "acquisition/stored_scan.hpp"

namespace tomoloop {

/// What a file or a set of files holds of a scan. The lists have one value for each frame, or none.
struct ScanFiles {
  std::unique_ptr<ImageFile> darks;
  std::unique_ptr<ImageFile> flats;
  std::unique_ptr<ImageFile> projections;
  std::vector<double> angles_deg;
  std::vector<double> z_mm;
  std::vector<double> monitor;
  std::vector<double> flat_monitor;
};

/// Throws InputError.
ScanFiles open_dxchange(const std::string& path, AngleUnit unit);

/// Writes all of `scan`, and calls `on_view` after each projection. Throws std::runtime_error.
void write_dxchange(const std::string& path, StoredScan& scan, const std::function<void()>& on_view);

}  // namespace tomoloop
