#pragma once

#include <memory>
#include <string>

#include "config/coverage.hpp"
#include "config/frame.hpp"

namespace tomoloop {

struct ImageShape {
  int64_t columns = 0;
  int64_t rows = 0;
  PixelType type = PixelType::none;  ///< Signed integers and doubles are read as floats.

  bool operator==(const ImageShape&) const = default;
};

/// A file of grey images that all have one shape. Opening and reading throw InputError.
class ImageFile {
 public:
  virtual ~ImageFile() = default;

  [[nodiscard]] virtual ImageShape shape() const = 0;
  [[nodiscard]] virtual int64_t pages() const = 0;
  void read(int64_t page, std::byte* pixels) { read_rows(page, {0, static_cast<int>(shape().rows)}, pixels); }

  /// Puts at least these rows in their places among a page's `pixels`.
  virtual void read_rows(int64_t page, RowRange rows, std::byte* pixels) = 0;
};

}  // namespace tomoloop
