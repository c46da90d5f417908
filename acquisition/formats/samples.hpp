#pragma once

#include <span>
#include <string_view>

#include "config/frame.hpp"

namespace tomoloop {

using Bytes = std::span<const std::byte>;

/// A type of number in which other systems store pixels.
struct Sample {
  std::string_view name;  ///< The type's name in NumPy.
  size_t bytes;
  PixelType type;  ///< The pixel type that it is read as. All but the wire's three unsigned types become floats.

  /// `from` need not be aligned.
  void (*convert)(const std::byte* from, size_t count, bool big_endian, std::byte* to) noexcept;

  [[nodiscard]] bool is_native() const { return type != PixelType::f32 || name == "float32"; }
};

/// Null for an unknown name.
const Sample* find_sample(std::string_view name) noexcept;

/// The Sample that describes one of our own pixel types.
const Sample& sample_of(PixelType type) noexcept;

}  // namespace tomoloop
