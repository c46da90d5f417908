#include "acquisition/streams/unpacker.hpp"

#include "acquisition/formats/compression.hpp"

namespace tomoloop {

void PackedFrame::set_shape(const JsonView& shape, bool columns_first) noexcept {
  std::array<int64_t, 3> sides = {1, 1, 1};
  size_t count = 0;
  for (; count < sides.size() && shape.at(count); ++count) sides[count] = shape.at(count).integer().value_or(0);
  if (count == 0 || shape.at(sides.size())) return;
  if (!columns_first) std::swap(sides[0], sides[count - 1]);
  if (sides[2] != 1) return;
  columns = sides[0];
  rows = sides[1];
}

Unpacker::Unpacker(const Detector& detector)
    : rows_(detector.sent_rows()),
      columns_(detector.sent_columns()),
      plain_(detector.pixels() * kWidestPixelBytes),
      converted_(plain_.size()) {}

Rejection Unpacker::unpack(const PackedFrame& frame, StreamMessage& message) noexcept {
  if (frame.sample == nullptr) return Rejection::pixel_type;
  if (frame.rows != rows_ || frame.columns != columns_)
    return frame.rows == columns_ && frame.columns == rows_ ? Rejection::swapped_shape : Rejection::shape;
  const size_t pixels = rows_ * columns_;
  const size_t size = pixels * frame.sample->bytes;
  Bytes plain = frame.bytes;
  if (frame.codec != Codec::none) {
    if (size > plain_.size()) return Rejection::pixel_type;
    const std::span room(plain_.data(), size);
    const bool sound = frame.codec == Codec::lz4_block ? unpack_lz4_block(frame.bytes, room)
                       : frame.codec == Codec::framed_lz4
                           ? unpack_framed_lz4(frame.bytes, room)
                           : unpack_bitshuffled_lz4(frame.bytes, frame.shuffled_bytes, room, converted_);
    if (!sound) return Rejection::compression;
    plain = room;
  }
  if (plain.size() != size) return Rejection::size;
  message.type = frame.sample->type;
  message.pixels = plain;
  if (frame.sample->is_native() && !frame.big_endian) return Rejection::none;
  frame.sample->convert(plain.data(), pixels, frame.big_endian, converted_.data());
  message.pixels = {converted_.data(), pixels * pixel_bytes(message.type)};
  return Rejection::none;
}

}  // namespace tomoloop
