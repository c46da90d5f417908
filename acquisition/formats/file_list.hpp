#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace tomoloop {

/// Compares runs of digits as numbers, so that 2 comes before 10.
bool in_natural_order(std::string_view a, std::string_view b);

/// A path's extension in lower case, with its dot.
std::string extension_of(const std::string& path);

/// Whether the path ends in one of `extensions`, in any case. Empty entries match nothing.
bool has_extension(const std::string& path, std::span<const std::string_view> extensions);

/// The file of that name, or the TIFF and PNG (or else the raw) files in that folder, or the files that match that
/// glob; in natural order. Throws InputError if there are none.
std::vector<std::string> list_files(const std::string& pattern);

}  // namespace tomoloop
