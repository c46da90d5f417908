#pragma once

#include "acquisition/formats/image_file.hpp"
#include "acquisition/formats/samples.hpp"
#include "config/settings.hpp"

namespace tomoloop {

/// How frames lie in a file that does not say so itself.
struct RawLayout {
  int64_t columns = 0;
  int64_t rows = 0;
  const Sample* sample = nullptr;
  bool big_endian = false;
  int64_t header_bytes = 0;
  int64_t frame_header_bytes = 0;
  int64_t frames = 0;  ///< 0: as many as fill the file.
};

/// From the `raw.` keys and the detector's size. What those leave open stays 0.
RawLayout raw_layout(const Settings& settings);

/// Throws InputError.
std::unique_ptr<ImageFile> open_raw(const std::string& path, const RawLayout& layout);

}  // namespace tomoloop
