#include "rt/engine/preview_throttle.hpp"

#include <algorithm>

namespace tomoloop {

PreviewThrottle::PreviewThrottle(const Scanner& scanner, EngineQueues& queues, StatusBoard& board)
    : queues_(queues),
      board_(board),
      pressing_backlog_(scanner.runtime.has_pace() ? (queues.waiting_slots + Assembler::kViewWindow) * 4 / 5
                                                   : SIZE_MAX),
      burst_views_(burst_views(scanner)) {}

void PreviewThrottle::begin_scan() noexcept {
  next_repeat_ = {};
  previews_shed_ = 0;
}

void PreviewThrottle::note_frame() noexcept {
  // The backlog peaks after each of the solver's bursts. Previews resume when two bursts have passed without a high
  // one.
  views_to_shed_ =
      queues_.arrivals.size() >= pressing_backlog_ ? 2 * burst_views_ : std::max<int64_t>(views_to_shed_ - 1, 0);
}

float* PreviewThrottle::take_preview(PreviewKind kind) noexcept {
  constexpr std::chrono::milliseconds kRepeatInterval{100};
  BlockingQueue<float*>& free = queues_.free_slices;
  if (kind == PreviewKind::repeated) {  // it never queues behind other slices, as a newer one will follow
    if (EngineClock::now() < next_repeat_ || free.size() < free.capacity()) return nullptr;
    next_repeat_ = EngineClock::now() + kRepeatInterval;
  }
  return !sheds_previews(1) && free.size() > 0 ? free.pop() : nullptr;
}

bool PreviewThrottle::sheds_previews(int64_t count) noexcept {
  if (views_to_shed_ == 0) return false;
  previews_shed_ += count;
  board_.update([&](EngineStatus& status) { status.totals.previews_shed += count; });
  return true;
}

}  // namespace tomoloop
