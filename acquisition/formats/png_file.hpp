#pragma once

#include <span>
#include <vector>

#include "acquisition/formats/image_file.hpp"

namespace tomoloop {

std::unique_ptr<ImageFile> open_png(const std::string& path);

/// An 8-bit grey picture as the bytes of a file.
std::vector<uint8_t> encode_png(int columns, std::span<const uint8_t> pixels);

/// Writes an 8-bit grey picture. Throws std::runtime_error.
void write_png(const std::string& path, int columns, std::span<const uint8_t> pixels);

}  // namespace tomoloop
