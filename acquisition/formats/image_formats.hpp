#pragma once

#include "acquisition/formats/raw_file.hpp"

namespace tomoloop {

/// Whether a folder's file of this name counts as one of its images. Raw files have a rule of their own.
bool is_image_name(const std::string& path);

/// Whether the file is taken for raw frames, whatever it holds.
bool is_raw_name(const std::string& path);

/// Opens a file of grey images, in the format that its first bytes show. Throws InputError.
std::unique_ptr<ImageFile> open_image(const std::string& path, const RawLayout& raw);

}  // namespace tomoloop
