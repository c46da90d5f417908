#pragma once

#include <span>
#include <string_view>

#include "config/frame.hpp"

namespace tomoloop {

using Bytes = std::span<const std::byte>;

/// A type of number in which other systems store pixels.
struct Sample {
  std::string_view name;  ///< As NumPy has it.
  size_t bytes;
  PixelType type;  ///< What it becomes: all but the three unsigned types of the wire become floats.

  /// `from` need not be aligned.
  void (*convert)(const std::byte* from, size_t count, bool big_endian, std::byte* to) noexcept;

  [[nodiscard]] bool is_native() const { return type != PixelType::f32 || name == "float32"; }
};

/// Null for an unknown name.
const Sample* find_sample(std::string_view name) noexcept;

/// The sample that a pixel type is itself.
const Sample& sample_of(PixelType type) noexcept;

}  // namespace tomoloop
