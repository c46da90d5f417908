#pragma once

#include <span>

#include "acquisition/image_file.hpp"

namespace tomoloop {

std::unique_ptr<ImageFile> open_png(const std::string& path);

/// Writes an 8-bit grey picture. Throws std::runtime_error.
void write_png(const std::string& path, int columns, std::span<const uint8_t> pixels);

}  // namespace tomoloop
