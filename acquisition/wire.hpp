#pragma once

#include <array>
#include <span>
#include <string_view>

#include "config/frame.hpp"

// The native row protocol; docs/protocol.md describes it.

namespace tomoloop {

enum class MessageKind : uint8_t { begin = 1, dark = 2, flat = 3, projection = 4, end = 5, abort = 6, pose = 7 };

/// The first part of a message, byte for byte.
struct RowHeader {
  std::array<char, 4> magic = {'T', 'O', 'M', 'O'};
  uint8_t version = 1;
  MessageKind kind = MessageKind::begin;
  PixelType pixel = PixelType::none;
  uint8_t reserved = 0;
  uint32_t scan = 0;
  uint32_t columns = 0;
  uint64_t frame = 0;
  uint32_t first_row = 0;
  uint32_t row_count = 0;
  double angle_deg = kNotTold;
  double z_mm = kNotTold;
  uint64_t clock_ns = 0;
  float monitor = kNoMonitor;
  uint32_t full_scale = 0;  ///< The count from which a pixel is saturated; 0 if it is not told.

  [[nodiscard]] bool carries_rows() const { return kind >= MessageKind::dark && kind <= MessageKind::projection; }
  [[nodiscard]] std::span<const std::byte> bytes() const { return std::as_bytes(std::span(this, 1)); }
};

/// Why a message was skipped.
enum class Rejection : uint8_t {
  none,
  parts,
  header,
  version,
  kind,
  pixel_type,
  columns,
  rows,
  size,
  pose,
  frame_number,
  stale_scan,
  // From here on, the causes belong to other systems' streams.
  protocol,
  encoding,
  compression,
  shape,
  swapped_shape,
  kind_attribute,
  channel,
};

std::string_view describe(Rejection rejection) noexcept;

/// Reads `bytes` into `header`, and checks it and the size of the pixels against the detector.
Rejection decode(std::span<const std::byte> bytes, size_t pixels_size, const Detector& detector,
                 RowHeader& header) noexcept;

}  // namespace tomoloop
