#pragma once

#include <pthread.h>

#include <mutex>

namespace tomoloop {

/// A mutex with priority inheritance, for every lock that threads of different roles share. While a real-time thread
/// waits for it, its holder runs at that thread's priority, so the page or a disk cannot keep rows waiting.
/// With a condition variable, lock it as `std::unique_lock<std::mutex>`.
class PriorityMutex : public std::mutex {
 public:
  PriorityMutex() noexcept {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
    // A kernel without priority-inheriting futexes refuses, and a plain mutex has to do.
    if (pthread_mutex_init(native_handle(), &attributes) != 0) pthread_mutex_init(native_handle(), nullptr);
    pthread_mutexattr_destroy(&attributes);
  }
  PriorityMutex(const PriorityMutex&) = delete;
  PriorityMutex& operator=(const PriorityMutex&) = delete;
  ~PriorityMutex() { pthread_mutex_destroy(native_handle()); }
};

}  // namespace tomoloop
