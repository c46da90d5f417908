#pragma once

#include <functional>

#include "threads/priority_mutex.hpp"

namespace tomoloop {

/// Tells the web server, from any thread, that there is something new to show.
class UpdateSignal {
 public:
  /// `listener` must not wait. An empty one stops the calls.
  void connect(std::function<void()> listener) {
    const std::lock_guard lock(mutex_);
    listener_ = std::move(listener);
  }

  void notify() {
    const std::lock_guard lock(mutex_);
    if (listener_) listener_();
  }

 private:
  PriorityMutex mutex_;
  std::function<void()> listener_;
};

}  // namespace tomoloop
