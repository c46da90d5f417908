#pragma once

#include "acquisition/formats/image_file.hpp"

namespace tomoloop {

constexpr uint16_t kImageJMetadataTag = 50839;

std::unique_ptr<ImageFile> open_tiff(const std::string& path);

/// What ImageJ shows as a file's info, if it lies as `TiffWriter` puts it; else nothing.
std::string read_imagej_info(const std::string& path);

}  // namespace tomoloop
