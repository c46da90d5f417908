#include "acquisition/playback.hpp"

#include <algorithm>

namespace tomoloop {
namespace {

bool play_frames(StoredScan& stored, const Playback& playback, const MessageHandler& handle) {
  const InputFacts facts = stored.facts();
  const auto columns = static_cast<uint32_t>(facts.sent_columns);
  const auto rows = static_cast<uint32_t>(facts.sent_rows);
  const uint32_t rows_per_message = playback.rows_per_message > 0 ? playback.rows_per_message : rows;
  std::vector<std::byte> pixels(size_t{columns} * rows * kWidestPixelBytes);
  for (const FrameKind kind : {FrameKind::dark, FrameKind::flat, FrameKind::projection}) {
    for (int64_t index = 0; index < stored.count(kind); ++index) {
      const Frame frame = stored.read(kind, index, pixels.data());
      const size_t row_bytes = columns * pixel_bytes(frame.type);
      RowHeader header{.kind = static_cast<MessageKind>(kind),
                       .pixel = frame.type,
                       .scan = playback.scan,
                       .columns = columns,
                       .frame = static_cast<uint64_t>(index),
                       .angle_deg = frame.pose.angle_deg,
                       .z_mm = frame.pose.z_mm,
                       .monitor = frame.monitor};
      for (; header.first_row < rows; header.first_row += header.row_count) {
        header.row_count = std::min(rows_per_message, rows - header.first_row);
        const auto part = std::span(pixels).subspan(header.first_row * row_bytes, header.row_count * row_bytes);
        if (!handle(header, part)) return false;
      }
    }
  }
  return true;
}

}  // namespace

bool play(StoredScan& stored, const Playback& playback, const MessageHandler& handle) {
  const RowHeader abort{.kind = MessageKind::abort, .scan = playback.scan};
  bool played = false;
  try {
    played = handle({.kind = MessageKind::begin, .scan = playback.scan}, {}) && play_frames(stored, playback, handle);
  } catch (...) {
    handle(abort, {});
    throw;
  }
  const auto views = static_cast<uint64_t>(stored.count(FrameKind::projection));
  handle(played ? RowHeader{.kind = MessageKind::end, .scan = playback.scan, .frame = views} : abort, {});
  return played;
}

}  // namespace tomoloop
