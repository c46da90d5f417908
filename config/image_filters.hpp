#pragma once

#include "config/settings.hpp"

namespace tomoloop {

/// Reads a key such as "median radius=2; gaussian radius=4 repeats=2". Only slices take a mask. Throws InputError.
std::vector<ImageFilter> read_image_filters(const Settings& settings, std::string_view key, bool of_slices);

std::string to_text(const std::vector<ImageFilter>& filters);

}  // namespace tomoloop
