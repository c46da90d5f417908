#pragma once

#include "acquisition/volumes/binary_file.hpp"

namespace tomoloop {

/// Writes a multi-page float32 TIFF as ImageJ needs it, with the pages in a row and all directories after them, which
/// libtiff cannot do. It becomes a BigTIFF only if it passes 4 GiB. Throws std::runtime_error.
class TiffWriter {
 public:
  /// What ImageJ is told besides the number of pages.
  struct Labels {
    double pixel_mm = 0;     ///< 0: unknown.
    std::string properties;  ///< Lines of key=value.
    std::string info;        ///< ASCII.
  };

  TiffWriter(const std::string& path, int columns, int rows);

  void append(const float* pixels);
  void close(const Labels& labels = {0, {}, {}});

 private:
  uint32_t columns_;
  uint32_t rows_;
  uint64_t pages_ = 0;
  BinaryFile file_;
};

}  // namespace tomoloop
