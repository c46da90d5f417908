#pragma once

#include <chrono>
#include <condition_variable>
#include <thread>

#include "acquisition/recording/format.hpp"
#include "threads/priority_mutex.hpp"

namespace tomoloop {

/// Appends records to a file, through a ring and a thread of its own. What finds the ring full is left out, and a gap
/// marks the place. After a write has failed, all is left out. Appending does not allocate.
class RecordingWriter {
 public:
  struct Health {
    int64_t records_lost = 0;
    int error = 0;  ///< The errno of the write that failed.
  };

  /// The file must not exist. Throws InputError.
  RecordingWriter(const std::string& path, const Scanner& scanner);
  RecordingWriter(const RecordingWriter&) = delete;
  RecordingWriter& operator=(const RecordingWriter&) = delete;
  ~RecordingWriter();

  // These are for one thread.

  /// Throws InputError if that scanner's frames would not fit the ring.
  void check_scanner(const Scanner& scanner) const;

  /// Unlike other records, it is kept until there is room. `backend` is for a comment.
  void append_settings(const Scanner& scanner, std::string_view backend);

  /// With `may_wait`, it waits for room for up to a second at a time, and half the time in all.
  void append(RecordKind kind, uint8_t code, std::span<const std::byte> first, std::span<const std::byte> second,
              bool may_wait) noexcept;

  // These are for any thread.

  /// Whether all that has been appended has reached the file within that time.
  bool await_written(std::chrono::duration<double> patience);
  [[nodiscard]] Health health() const noexcept;

 private:
  using Clock = std::chrono::steady_clock;

  bool put(RecordHead head, std::span<const std::byte> first, std::span<const std::byte> second,
           bool may_wait) noexcept;
  [[nodiscard]] std::array<std::span<std::byte>, 2> in_buffer(uint64_t from, size_t bytes) noexcept;
  void copy_in(uint64_t at, std::span<const std::byte> bytes) noexcept;
  void seal(uint64_t from, uint64_t end) noexcept;
  int write_out(uint64_t from, uint64_t end) noexcept;
  void serve() noexcept;

  std::vector<std::byte> buffer_;
  int file_;
  std::string waiting_toml_;  ///< Settings that have found no room yet.
  std::vector<std::byte> waiting_images_;
  bool in_gap_ = false;
  std::chrono::duration<double> credit_{1};
  Clock::time_point credited_ = Clock::now();
  mutable PriorityMutex mutex_;  ///< For the rest.
  std::condition_variable has_records_;
  std::condition_variable has_room_;
  uint64_t appended_ = 0;
  uint64_t written_ = 0;
  Health health_;
  bool closing_ = false;
  std::jthread thread_;
};

}  // namespace tomoloop
