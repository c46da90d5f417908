#include "acquisition/scans/playback.hpp"

#include <algorithm>

#include "acquisition/scans/flat_blender.hpp"

namespace tomoloop {
namespace {

class Player {
 public:
  Player(StoredScan& stored, const Playback& playback, const MessageHandler& handle)
      : stored_(stored),
        playback_(playback),
        handle_(handle),
        columns_(stored.facts().sent_columns),
        rows_(stored.facts().sent_rows),
        pixels_(size_t{columns_} * rows_ * kWidestPixelBytes) {}

  bool play_frames() {
    const int64_t views = stored_.count(FrameKind::projection);
    std::array<int64_t, 2> next = {};
    FlatBlender blender(stored_);
    for (int64_t view = 0; view <= views; ++view) {
      // Some views are always sent: the first two fix the grid and the direction, and the view after darks or flats
      // puts them to use.
      bool essential = view < 2;
      for (const FrameKind kind : {FrameKind::dark, FrameKind::flat}) {
        int64_t& index = next[kind == FrameKind::flat ? 1 : 0];
        for (; index < stored_.count(kind) && stored_.views_before(kind, index) <= view; ++index) {
          if (!send(stored_.read(kind, index, pixels_.data()))) return false;
          essential = true;
        }
      }
      if (view == views) break;
      if (const std::optional<Frame> blend = blender.before(view, next[1])) {
        if (!send(*blend)) return false;
        essential = true;
      }
      if (!essential && (view < playback_.first_view || view >= playback_.end_view)) {
        if (playback_.on_left_out) playback_.on_left_out();
      } else if (!send(read_view(view, essential))) {
        return false;
      }
    }
    return true;
  }

 private:
  Frame read_view(int64_t view, bool whole) {
    if (whole || playback_.rows.empty()) return stored_.read(FrameKind::projection, view, pixels_.data());
    Frame frame;
    for (const RowRange rows : playback_.rows) frame = stored_.read_view_rows(view, rows, pixels_.data());
    return frame;
  }

  bool send(const Frame& frame) {
    const int64_t number = frame.kind == FrameKind::flat ? flats_sent_++ : frame.index;
    const uint32_t rows_per_message = playback_.rows_per_message > 0 ? playback_.rows_per_message : rows_;
    const size_t row_bytes = columns_ * pixel_bytes(frame.type);
    if (frame.geometry &&
        !handle_({.kind = MessageKind::pose, .scan = playback_.scan, .frame = static_cast<uint64_t>(number)},
                 std::as_bytes(std::span(&*frame.geometry, 1))))
      return false;
    RowHeader header{.kind = static_cast<MessageKind>(frame.kind),
                     .pixel = frame.type,
                     .scan = playback_.scan,
                     .columns = columns_,
                     .frame = static_cast<uint64_t>(number),
                     .angle_deg = frame.pose.angle_deg,
                     .z_mm = frame.pose.z_mm,
                     .monitor = frame.monitor};
    for (; header.first_row < rows_; header.first_row += header.row_count) {
      header.row_count = std::min(rows_per_message, rows_ - header.first_row);
      if (!handle_(header, {frame.pixels + header.first_row * row_bytes, header.row_count * row_bytes})) return false;
    }
    return true;
  }

  StoredScan& stored_;
  const Playback& playback_;
  const MessageHandler& handle_;
  uint32_t columns_;
  uint32_t rows_;
  std::vector<std::byte> pixels_;
  int64_t flats_sent_ = 0;  ///< Blends count too.
};

}  // namespace

bool play(StoredScan& stored, const Playback& playback, const MessageHandler& handle) {
  const RowHeader abort{.kind = MessageKind::abort, .scan = playback.scan};
  bool played = false;
  try {
    played = handle({.kind = MessageKind::begin, .scan = playback.scan}, {}) &&
             Player(stored, playback, handle).play_frames();
  } catch (...) {
    handle(abort, {});
    throw;
  }
  const auto views = static_cast<uint64_t>(stored.count(FrameKind::projection));
  handle(played ? RowHeader{.kind = MessageKind::end, .scan = playback.scan, .frame = views} : abort, {});
  return played;
}

}  // namespace tomoloop
