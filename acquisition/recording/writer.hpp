#pragma once

#include <chrono>
#include <condition_variable>
#include <thread>

#include "acquisition/recording/format.hpp"
#include "threads/priority_mutex.hpp"

namespace tomoloop {

/// Appends records to a file, through a ring buffer and a thread of its own. A record that finds the buffer full is
/// left out, and a gap record marks the place. After a failed write, all records are left out. Appending does not
/// allocate.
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

  // The next three functions are for the receiving thread.

  /// Throws InputError if the scanner's frames would not fit the buffer.
  void check_scanner(const Scanner& scanner) const;

  /// Appends a settings record. Unlike other records, it is kept until there is room. `backend` goes into a comment.
  void append_settings(const Scanner& scanner, std::string_view backend);

  /// Appends a record. With `may_wait`, it waits for room: up to a second at a time, and at most half of all time.
  void append(RecordKind kind, uint8_t code, std::span<const std::byte> first, std::span<const std::byte> second,
              bool may_wait) noexcept;

  // The next two functions are thread-safe.

  /// Waits up to `patience` until all records so far have reached the file. Returns whether they have.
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
  mutable PriorityMutex mutex_;  ///< Guards the members below.
  std::condition_variable has_records_;
  std::condition_variable has_room_;
  uint64_t appended_ = 0;
  uint64_t written_ = 0;
  Health health_;
  bool closing_ = false;
  std::jthread thread_;
};

}  // namespace tomoloop
