#pragma once

#include "config/settings.hpp"

namespace tomoloop {

/// What a stored volume says of itself, in every format.
struct VolumeFacts {
  static constexpr int kFormatVersion = 1;

  Volume grid;               ///< Its `slice_mm` is negative where the slices run toward -z.
  std::string scanner = {};  ///< The scanner file that made it.
  std::string report = {};   ///< Its scan event, with the scan's completeness.
};

/// For a volume of this scanner's whose slice 0 lies at `first_slice_mm`.
VolumeFacts facts_for(const Scanner& scanner, double first_slice_mm);

/// The facts for a format that has one place for text: the scanner file, and the rest in comments. It is ASCII.
std::string to_notes(const VolumeFacts& facts);

/// `name` is the file's, for errors. `grid.nx` to `nz` are left to the caller. These throw InputError.
VolumeFacts from_notes(const std::string& notes, const std::string& name);
VolumeFacts from_scanner_file(const std::string& scanner, double format_version, const std::string& name);

/// The grid as far as the keys give it, without the sides.
Volume grid_from_keys(const Settings& settings, int64_t slices);

}  // namespace tomoloop
