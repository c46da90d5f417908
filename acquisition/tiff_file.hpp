#pragma once

#include "acquisition/image_file.hpp"

struct tiff;

namespace tomoloop {

std::unique_ptr<ImageFile> open_tiff(const std::string& path);

using TiffHandle = std::unique_ptr<tiff, void (*)(tiff*)>;

/// Writes a multi-page float32 TIFF. Throws std::runtime_error.
class TiffWriter {
 public:
  /// With `pages` 0 (not known yet), or past 4 GiB, the file is a BigTIFF.
  TiffWriter(const std::string& path, int columns, int rows, int64_t pages);

  void append(const float* pixels);

 private:
  std::string path_;
  int columns_;
  int rows_;
  TiffHandle file_;
};

}  // namespace tomoloop
