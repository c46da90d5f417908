#pragma once

#include <condition_variable>
#include <vector>

#include "threads/priority_mutex.hpp"

namespace tomoloop {

/// A bounded queue between threads. When it is full, `push` waits. It allocates only when it is made.
template <class T>
class BlockingQueue {
 public:
  explicit BlockingQueue(size_t capacity) : items_(capacity) {}

  void push(const T& item) noexcept {
    std::unique_lock<std::mutex> lock(mutex_);
    has_room_.wait(lock, [&] { return size_ < items_.size(); });
    items_[(first_ + size_++) % items_.size()] = item;
    lock.unlock();
    has_items_.notify_one();
  }

  /// Pushes only if the queue is empty, and so never waits.
  void push_if_empty(const T& item) noexcept {
    std::unique_lock<std::mutex> lock(mutex_);
    if (size_ > 0) return;
    items_[first_] = item;
    size_ = 1;
    lock.unlock();
    has_items_.notify_one();
  }

  T pop() noexcept {
    std::unique_lock<std::mutex> lock(mutex_);
    has_items_.wait(lock, [&] { return size_ > 0; });
    const T item = items_[first_];
    first_ = (first_ + 1) % items_.size();
    --size_;
    lock.unlock();
    has_room_.notify_one();
    return item;
  }

  /// To the only thread that pops, a size above 0 means that `pop` will not wait.
  [[nodiscard]] size_t size() const noexcept {
    const std::lock_guard lock(mutex_);
    return size_;
  }
  [[nodiscard]] size_t capacity() const noexcept { return items_.size(); }

 private:
  mutable PriorityMutex mutex_;
  std::condition_variable has_items_;
  std::condition_variable has_room_;
  std::vector<T> items_;
  size_t first_ = 0;
  size_t size_ = 0;
};

}  // namespace tomoloop
