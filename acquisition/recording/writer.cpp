#include "acquisition/recording/writer.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "config/calibration.hpp"
#include "config/input_error.hpp"
#include "config/toml_writer.hpp"
#include "threads/roles.hpp"

namespace tomoloop {
namespace {

/// Room for the calibration's images and a frame, or for four frames.
size_t buffer_bytes_for(const Scanner& scanner) { return 4 * kWidestPixelBytes * scanner.detector.pixels(); }

int write_all(int file, std::span<const std::byte> bytes) {
  while (!bytes.empty()) {
    const ssize_t count = write(file, bytes.data(), bytes.size());
    if (count < 0 && errno != EINTR) return errno;
    bytes = bytes.subspan(std::max<ssize_t>(count, 0));
  }
  return 0;
}

int create_recording(const std::string& path) {
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_APPEND | O_CLOEXEC, 0666);
  const int error = file < 0 ? errno : write_all(file, std::as_bytes(std::span(kRecordingMagic)));
  if (error == 0) return file;
  if (file >= 0) close(file);
  throw InputError(fmt::format("{}: cannot record to it: {}.", path, std::generic_category().message(error)));
}

}  // namespace

RecordingWriter::RecordingWriter(const std::string& path, const Scanner& scanner)
    : buffer_((size_t{64} << 20) + buffer_bytes_for(scanner)),
      file_(create_recording(path)),
      thread_(start_thread(ThreadRole::ordinary, "tl-record", [this] { serve(); })) {}

RecordingWriter::~RecordingWriter() {
  std::unique_lock<std::mutex> lock(mutex_);
  closing_ = true;
  lock.unlock();
  has_records_.notify_one();
  thread_.join();
  fdatasync(file_);
  close(file_);
}

void RecordingWriter::check_scanner(const Scanner& scanner) const {
  if (buffer_bytes_for(scanner) + (1 << 20) > buffer_.size())
    throw InputError("The recording was opened for smaller frames. Start anew for these.");
}

void RecordingWriter::append_settings(const Scanner& scanner, std::string_view backend) {
  Scanner plain = scanner;
  const std::shared_ptr<const Calibration> calibration = std::exchange(plain.correction.calibration, nullptr);
  waiting_toml_ = fmt::format("# tomoloop {} on {}\n{}", TOMOLOOP_VERSION, backend, to_toml(plain));
  waiting_images_.clear();
  const auto add = [&](const auto& image) {
    std::ranges::copy(std::as_bytes(std::span(image)), std::back_inserter(waiting_images_));
  };
  if (calibration && !calibration->flat.empty() && !calibration->defects.empty()) {
    add(calibration->dark.empty() ? std::vector<float>(calibration->flat.size()) : calibration->dark);
    add(calibration->flat);
    add(calibration->defects);
  }
  if (put({RecordKind::settings}, std::as_bytes(std::span(waiting_toml_)), waiting_images_, true))
    waiting_toml_.clear();
}

void RecordingWriter::append(RecordKind kind, uint8_t code, std::span<const std::byte> first,
                             std::span<const std::byte> second, bool may_wait) noexcept {
  if (!waiting_toml_.empty() &&
      put({RecordKind::settings}, std::as_bytes(std::span(waiting_toml_)), waiting_images_, may_wait))
    waiting_toml_.clear();
  if (waiting_toml_.empty() && put({kind, code}, first, second, may_wait)) return;
  // Each record leaves room for a gap after it.
  if (!std::exchange(in_gap_, true)) put({RecordKind::gap}, {}, {}, false);
  const std::lock_guard lock(mutex_);
  ++health_.records_lost;
}

bool RecordingWriter::put(RecordHead head, std::span<const std::byte> first, std::span<const std::byte> second,
                          bool may_wait) noexcept {
  const bool is_gap = head.kind == RecordKind::gap;
  const size_t bytes = sizeof head + first.size() + second.size();
  const auto fits = [&] { return appended_ + bytes + (is_gap ? 0 : sizeof head) <= written_ + buffer_.size(); };
  std::unique_lock<std::mutex> lock(mutex_);
  if (!fits() && may_wait && !in_gap_) {
    const Clock::time_point now = Clock::now();
    credit_ = std::min<decltype(credit_)>(credit_ + (now - std::exchange(credited_, now)) / 2, std::chrono::seconds(1));
    has_room_.wait_for(lock, credit_, [&] { return fits() || health_.error != 0; });
    credit_ -= Clock::now() - now;
  }
  if (!fits() || health_.error != 0) return false;
  const uint64_t at = appended_;
  lock.unlock();
  head.first_bytes = first.size();
  head.second_bytes = second.size();
  head.clock_ns = std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
  copy_in(at, std::as_bytes(std::span(&head, 1)));
  copy_in(at + sizeof head, first);
  copy_in(at + sizeof head + first.size(), second);
  in_gap_ = is_gap;
  lock.lock();
  appended_ += bytes;
  lock.unlock();
  has_records_.notify_one();
  return true;
}

std::array<std::span<std::byte>, 2> RecordingWriter::in_buffer(uint64_t from, size_t bytes) noexcept {
  const size_t before_wrap = std::min<size_t>(bytes, buffer_.size() - from % buffer_.size());
  return {std::span(buffer_).subspan(from % buffer_.size(), before_wrap),
          std::span(buffer_).first(bytes - before_wrap)};
}

void RecordingWriter::copy_in(uint64_t at, std::span<const std::byte> bytes) noexcept {
  for (const std::span<std::byte> piece : in_buffer(at, bytes.size())) {
    std::copy_n(bytes.begin(), piece.size(), piece.begin());
    bytes = bytes.subspan(piece.size());
  }
}

/// Fills in the checksums of some records. The writer's thread does this, to spare the receiving thread.
void RecordingWriter::seal(uint64_t from, uint64_t end) noexcept {
  while (from < end) {
    RecordHead head;
    auto* to = reinterpret_cast<std::byte*>(&head);
    for (const std::span<std::byte> piece : in_buffer(from, sizeof head))
      to = std::copy(piece.begin(), piece.end(), to);
    const size_t bytes = head.first_bytes + head.second_bytes;
    for (const std::span<std::byte> piece : in_buffer(from + sizeof head, bytes))
      head.parts_crc = crc_of(piece, head.parts_crc);
    head.head_crc = crc_of(head);
    copy_in(from, std::as_bytes(std::span(&head, 1)));
    from += sizeof head + bytes;
  }
}

/// Writes in pieces, so that each piece frees room in the buffer. Returns an errno, or 0.
int RecordingWriter::write_out(uint64_t from, uint64_t end) noexcept {
  while (from < end) {
    const std::span<std::byte> piece = in_buffer(from, std::min<uint64_t>(end - from, 4 << 20))[0];
    if (const int error = write_all(file_, piece); error != 0) return error;
    const std::lock_guard lock(mutex_);
    written_ = from += piece.size();
    has_room_.notify_all();
  }
  return 0;
}

void RecordingWriter::serve() noexcept {
  std::unique_lock<std::mutex> lock(mutex_);
  for (bool synced = true; health_.error == 0 && !(closing_ && written_ == appended_);) {
    const bool has_work =
        has_records_.wait_for(lock, std::chrono::seconds(1), [&] { return closing_ || appended_ > written_; });
    if (!has_work && synced) continue;
    const auto [from, end] = std::pair(written_, appended_);
    lock.unlock();
    seal(from, end);
    const int error = has_work ? write_out(from, end) : fdatasync(file_) == 0 ? 0 : errno;  // a pause is used to sync
    synced = !has_work;
    lock.lock();
    health_.error = error;
  }
  has_room_.notify_all();
}

bool RecordingWriter::await_written(std::chrono::duration<double> patience) {
  std::unique_lock<std::mutex> lock(mutex_);
  return has_room_.wait_for(lock, patience, [&, end = appended_] { return written_ >= end || health_.error != 0; });
}

RecordingWriter::Health RecordingWriter::health() const noexcept {
  const std::lock_guard lock(mutex_);
  return health_;
}

}  // namespace tomoloop
