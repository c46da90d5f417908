#include "acquisition/wire.hpp"

#include <bit>
#include <cstring>

namespace tomoloop {

static_assert(std::endian::native == std::endian::little, "headers and pixels are used as they arrive");
static_assert(sizeof(RowHeader) == 64 && offsetof(RowHeader, frame) == 16 && offsetof(RowHeader, monitor) == 56);

std::string_view describe(Rejection rejection) noexcept {
  switch (rejection) {
    case Rejection::none: return "";
    case Rejection::parts: return "it has too many parts";
    case Rejection::header:
      return "its first part is not a 64-byte header that starts with TOMO (see network.protocol)";
    case Rejection::version: return "its version is not 1";
    case Rejection::kind: return "its kind is unknown";
    case Rejection::pixel_type: return "its pixel type is unknown, or not that of the frame's other rows";
    case Rejection::columns: return "its number of columns is not the detector's";
    case Rejection::rows: return "its rows do not lie on the detector";
    case Rejection::size: return "its second part is not the size that the header states";
    case Rejection::pose: return "its angle or table position is out of range";
    case Rejection::frame_number: return "its frame number lies beyond trajectory.views, or far ahead of the others";
    case Rejection::stale_scan: return "its scan has ended or never began";
    case Rejection::protocol: return "it is no message of the kind that network.protocol names";
    case Rejection::encoding: return "its pixels are encoded in a way that is not supported";
    case Rejection::compression: return "its compressed pixels are damaged, or not of the size that its shape gives";
    case Rejection::shape: return "its shape is not the detector's";
    case Rejection::swapped_shape:
      return "its shape is the detector's with the sides swapped (see stream.shape_order and detector.transpose)";
    case Rejection::kind_attribute: return "its stream.kind_attribute is absent, or names no dark, flat or projection";
    case Rejection::channel: return "it has no image of stream.channel";
  }
  return "";
}

Rejection decode(std::span<const std::byte> bytes, size_t pixels_size, const Detector& detector,
                 RowHeader& header) noexcept {
  constexpr uint64_t kLastFrame = uint64_t{1} << 60;
  if (bytes.size() != sizeof header) return Rejection::header;
  std::memcpy(&header, bytes.data(), sizeof header);
  if (header.magic != RowHeader().magic) return Rejection::header;
  if (header.version != 1) return Rejection::version;
  if (header.kind < MessageKind::begin || header.kind > MessageKind::pose) return Rejection::kind;
  if (header.kind == MessageKind::pose && header.frame > kLastFrame) return Rejection::frame_number;
  if (header.kind == MessageKind::pose) return pixels_size == sizeof(ViewGeometry) ? Rejection::none : Rejection::size;
  if (!header.carries_rows()) return pixels_size == 0 ? Rejection::none : Rejection::size;

  if (header.pixel < PixelType::u8 || header.pixel > PixelType::f32) return Rejection::pixel_type;
  if (header.columns != static_cast<uint32_t>(detector.sent_columns())) return Rejection::columns;
  const int64_t end_row = int64_t{header.first_row} + header.row_count;
  if (header.row_count == 0 || end_row > detector.sent_rows()) return Rejection::rows;
  if (pixels_size != size_t{header.row_count} * header.columns * pixel_bytes(header.pixel)) return Rejection::size;
  if (header.frame > kLastFrame) return Rejection::frame_number;
  constexpr double kFarthest = 1e15;  // NaN passes: it means "from the scanner file"
  const bool out_of_range = std::abs(header.angle_deg) > kFarthest || std::abs(header.z_mm) > kFarthest;
  return out_of_range ? Rejection::pose : Rejection::none;
}

}  // namespace tomoloop
