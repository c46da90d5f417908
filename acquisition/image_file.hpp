#pragma once

#include <memory>
#include <string>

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
  virtual void read(int64_t page, std::byte* pixels) = 0;
};

}  // namespace tomoloop
