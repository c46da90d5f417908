#pragma once

#include <string>

namespace tomoloop {

/// Reads a text file of at most 1 MiB as UTF-8 with "\n" line ends. The file may be in UTF-8, UTF-16 or UTF-32,
/// with or without a byte-order mark; anything else is taken for Windows-1252. Throws InputError.
std::string read_text_file(const std::string& path);

}  // namespace tomoloop
