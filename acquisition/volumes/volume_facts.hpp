#pragma once

#include "config/settings.hpp"

namespace tomoloop {

/// What a stored volume says of itself, in every format.
struct VolumeFacts {
  static constexpr int kFormatVersion = 1;

  Volume grid;               ///< Its `slice_mm` is negative where the slices run toward -z.
  std::string scanner = {};  ///< The scanner file that made it.
  std::string report = {};   ///< The scan event, which says whether the scan was complete.
};

/// For a volume of this scanner's whose slice 0 lies at `first_slice_mm`.
VolumeFacts facts_for(const Scanner& scanner, double first_slice_mm);

/// The facts for a format that has one place for text: the scanner file, and the rest in comments. It is ASCII.
std::string to_notes(const VolumeFacts& facts);

/// Reads what `to_notes` wrote. `name` is the file's, for errors. `grid.nx`, `ny` and `nz` are left to the caller.
/// Throws InputError.
VolumeFacts from_notes(const std::string& notes, const std::string& name);

/// As `from_notes`, for a format that stores the scanner file and the version apart.
VolumeFacts from_scanner_file(const std::string& scanner, double format_version, const std::string& name);

/// The grid as far as the keys give it, without `nx` and `ny`.
Volume grid_from_keys(const Settings& settings, int64_t slices);

}  // namespace tomoloop
