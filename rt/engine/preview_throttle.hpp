#pragma once

#include "rt/engine/queues.hpp"
#include "rt/engine/status_board.hpp"

namespace tomoloop {

/// Grants previews while that costs no final slice anything, and sheds them when frames back up. Computing thread only.
class PreviewThrottle final : public PreviewSink {
 public:
  PreviewThrottle(const Scanner& scanner, EngineQueues& queues, StatusBoard& board);

  void begin_scan() noexcept;

  /// Looks at the backlog. Call it for each frame.
  void note_frame() noexcept;

  float* take_preview(PreviewKind kind) noexcept override;
  bool sheds_previews(int64_t count) noexcept override;

  /// The number of previews shed in this scan.
  [[nodiscard]] int64_t previews_shed() const noexcept { return previews_shed_; }

 private:
  EngineQueues& queues_;
  StatusBoard& board_;
  size_t pressing_backlog_;  ///< With so many frames waiting, previews are shed.
  int64_t burst_views_;
  EngineClock::time_point next_repeat_;
  int64_t views_to_shed_ = 0;  ///< For so many more frames, no previews are made.
  int64_t previews_shed_ = 0;
};

}  // namespace tomoloop
