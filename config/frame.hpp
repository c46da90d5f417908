#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>

#include "config/poses/view_geometry.hpp"
#include "config/scanner.hpp"

namespace tomoloop {

/// The type of a frame's pixels. The values are those on the wire.
enum class PixelType : uint8_t { none = 0, u8 = 1, u16 = 2, u32 = 3, f32 = 4 };
enum class FrameKind : uint8_t { dark = 2, flat = 3, projection = 4 };

constexpr size_t kWidestPixelBytes = 4;
constexpr float kNoMonitor = std::numeric_limits<float>::quiet_NaN();
constexpr double kNotTold = std::numeric_limits<double>::quiet_NaN();

constexpr size_t pixel_bytes(PixelType type) { return type >= PixelType::u32 ? 4 : static_cast<size_t>(type); }

/// Calls `visit` with `pixels` as a pointer to the C++ type of `type`.
template <class Visit>
decltype(auto) with_pixels(PixelType type, const void* pixels, Visit visit) {
  switch (type) {
    case PixelType::u8: return visit(static_cast<const uint8_t*>(pixels));
    case PixelType::u16: return visit(static_cast<const uint16_t*>(pixels));
    case PixelType::u32: return visit(static_cast<const uint32_t*>(pixels));
    default: return visit(static_cast<const float*>(pixels));
  }
}

/// The top code of an integer type means "saturated". Floats have none.
template <class Pixel>
constexpr float kSaturated = std::numeric_limits<Pixel>::has_infinity
                                 ? std::numeric_limits<float>::infinity()
                                 : static_cast<float>(std::numeric_limits<Pixel>::max());

/// One whole exposure of the detector, as it was sent: not yet transposed or flipped.
struct Frame {
  FrameKind kind = FrameKind::projection;
  PixelType type = PixelType::none;
  int64_t index = 0;                 ///< Counts from 0 for each kind of frame.
  Pose pose = {kNotTold, kNotTold};  ///< A NaN stands for the value that the scanner file plans.
  float monitor = kNoMonitor;
  std::byte* pixels = nullptr;
  uint32_t full_scale = 0;  ///< The count from which the sender calls a pixel saturated; 0 if it does not say.
  bool replaces = false;    ///< The sender has started over, and the darks or flats before this one no longer count.
  std::optional<ViewGeometry> geometry = {};  ///< If it is told, it overrules `pose`.
};

}  // namespace tomoloop
