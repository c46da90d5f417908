#pragma once

#include "rt/engine/engine.hpp"
#include "rt/include/tomoloop/tomoloop.h"
#include "threads/priority_mutex.hpp"

namespace tomoloop {

/// What a call of the C ABI comes to. Its text is static, so that refusing rows does not allocate.
struct Outcome {
  tomoloop_result result = TOMOLOOP_OK;
  std::string_view cause = {};
};

/// An engine in another program's process. It holds that program to the order of calls that tomoloop.h asks for.
class EmbeddedEngine final : private Output {
 public:
  /// It changes how the calling thread is scheduled, if the scanner asks for that. Throws InputError.
  explicit EmbeddedEngine(const tomoloop_options& options);
  EmbeddedEngine(const EmbeddedEngine&) = delete;
  EmbeddedEngine& operator=(const EmbeddedEngine&) = delete;
  ~EmbeddedEngine() override;

  [[nodiscard]] bool is_calling_back() const noexcept { return calling_back_ == std::this_thread::get_id(); }

  // The functions from here to `commit` must not be called from a callback.
  Outcome begin(uint32_t scan);
  Outcome push(const tomoloop_rows& rows, std::span<const std::byte> pixels);
  Outcome borrow(void*& slot);
  Outcome close(ScanEnding ending);
  [[nodiscard]] Outcome wait(double timeout_s) const;

  /// Pushes the frame in a borrowed slot. Without `rows`, the slot is only taken back.
  Outcome commit(const tomoloop_rows* rows, void* slot);

  [[nodiscard]] const tomoloop_layout& layout() const noexcept { return layout_; }
  [[nodiscard]] tomoloop_status status() const noexcept;

 private:
  [[nodiscard]] bool wants_previews() const override { return options_.on_preview != nullptr; }
  void add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) override;
  void end_scan(ScanReport& report) override;

  [[nodiscard]] Outcome failure() const noexcept;
  [[nodiscard]] Outcome make_header(const tomoloop_rows& rows, RowHeader& header) const noexcept;

  tomoloop_options options_;  ///< Its strings belong to the caller, and are invalid after construction.
  Scanner scanner_;
  std::unique_ptr<Backend> backend_;
  std::string backend_name_;
  std::string toml_;
  std::string warnings_;
  tomoloop_layout layout_ = {};
  std::atomic<std::thread::id> calling_back_;
  PriorityMutex feeding_;
  uint32_t scan_ = 0;
  std::array<void*, TOMOLOOP_MOST_BORROWED> borrowed_ = {};
  Engine engine_;
};

}  // namespace tomoloop
