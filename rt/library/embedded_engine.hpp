#pragma once

#include <shared_mutex>

#include "rt/display/page_thread.hpp"
#include "rt/library/callbacks.hpp"
#include "rt/outputs/disk_queue.hpp"
#include "rt/outputs/volume_file.hpp"
#include "rt/station.hpp"

namespace tomoloop {

/// An engine in another program's process. It holds that program to the order of calls that tomoloop.h asks for.
class EmbeddedEngine {
 public:
  /// It changes how the calling thread is scheduled, if the scanner asks for that. Throws InputError.
  explicit EmbeddedEngine(const tomoloop_options& options);
  EmbeddedEngine(const EmbeddedEngine&) = delete;
  EmbeddedEngine& operator=(const EmbeddedEngine&) = delete;
  ~EmbeddedEngine();

  [[nodiscard]] bool is_calling_back() const noexcept { return callbacks_.is_calling(); }

  // The functions from here to `commit` must not be called from a callback.
  Outcome begin(uint32_t scan);
  Outcome push(const tomoloop_rows& rows, std::span<const std::byte> pixels);
  Outcome pose(int64_t frame, std::span<const std::byte> numbers);
  Outcome borrow(void*& slot);
  Outcome close(ScanEnding ending);
  Outcome wait(double timeout_s);
  Outcome reconfigure(const Command& command);

  /// Pushes the frame in a borrowed slot. Without `rows`, the slot is only taken back.
  Outcome commit(const tomoloop_rows* rows, void* slot);

  void label(double z_mm, const char* text) { station_->label(z_mm, text); }
  [[nodiscard]] tomoloop_layout layout() const;
  [[nodiscard]] tomoloop_status status() const;

 private:
  /// Runs a change that makes the engine anew.
  void renew(const std::function<void()>& change);
  void describe_layout();
  bool await(double timeout_s);
  [[nodiscard]] bool has_borrowed() const noexcept;
  const char* kept(std::string text) { return texts_.insert(std::move(text)).first->c_str(); }

  [[nodiscard]] Outcome failure() noexcept;
  [[nodiscard]] Outcome make_header(const tomoloop_rows& rows, RowHeader& header) noexcept;

  Callbacks callbacks_;
  std::vector<std::string> refusals_;  ///< What the system has refused of `runtime`.
  std::string recording_;
  std::set<std::string> texts_;  ///< All that any layout has pointed to.
  mutable PriorityMutex layout_mutex_;
  tomoloop_layout layout_ = {};  ///< It changes only while `feeding_` is held and no callback runs.
  PriorityMutex feeding_;
  std::shared_mutex renewing_;  ///< Held by those who wait for the engine, and alone while it is made anew.
  bool is_lost_ = false;        ///< No engine could be made anew.
  uint32_t scan_ = 0;
  std::array<void*, TOMOLOOP_MOST_BORROWED> borrowed_ = {};
  std::optional<VolumeFile> file_;
  std::optional<DiskQueue> disk_;
  std::optional<Station> station_;
  std::optional<PageThread> page_;
};

}  // namespace tomoloop
