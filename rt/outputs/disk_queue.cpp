#include "rt/outputs/disk_queue.hpp"

#include <utility>

#include "threads/roles.hpp"

namespace tomoloop {

DiskQueue::DiskQueue(std::vector<Output*> outputs, const Runtime& runtime)
    : outputs_(std::move(outputs)),
      max_bytes_(static_cast<size_t>(runtime.disk_queue_mib * 0x1p20)),
      timeout_(std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(runtime.disk_timeout_s))),
      thread_(start_thread(ThreadRole::ordinary, "tl-disk", [this] { serve(); })) {}

DiskQueue::~DiskQueue() {
  std::unique_lock<std::mutex> lock(mutex_);
  closing_ = true;
  lock.unlock();
  changed_.notify_all();
  thread_.join();
}

void DiskQueue::post(Task task) {
  const std::lock_guard lock(mutex_);
  if (tasks_.empty()) progress_ = Clock::now();
  bytes_ += task.bytes;
  tasks_.push_back(std::move(task));
  changed_.notify_all();
}

bool DiskQueue::await(const std::function<bool()>& holds) {
  std::unique_lock<std::mutex> lock(mutex_);
  while (!holds() && Clock::now() < progress_ + timeout_) changed_.wait_until(lock, progress_ + timeout_);
  return holds();
}

void DiskQueue::add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) {
  skipping_ = skipping_ || !await([&] {
                is_full_ = !tasks_.empty() && bytes_ + pixels.size_bytes() > max_bytes_;
                return !is_full_;
              });
  if (skipping_) return;
  post({[scan, info, copy = std::vector(pixels.begin(), pixels.end())](Output& output) {
          output.add_slice(scan, info, copy);
        },
        pixels.size_bytes()});
}

void DiskQueue::end_scan(ScanReport& report) {
  const auto own = std::make_shared<ScanReport>(report);
  post({[own](Output& output) { output.end_scan(*own); }});
  const bool skipped = std::exchange(skipping_, false);
  if (await([&] { return tasks_.empty(); })) {
    report = *own;
  } else if (skipped) {
    report.add_error("The disk has stalled, and this scan's volume is not written.");
  } else {
    report.add_error("The disk has stalled. This scan's volume is held in memory, and is written if it recovers.");
  }
}

void DiskQueue::check_scanner(const Scanner& scanner) const {
  for (const Output* output : outputs_) output->check_scanner(scanner);
}

void DiskQueue::change_scanner(const Scanner& scanner) {
  post({[scanner](Output& output) { output.change_scanner(scanner); }});
}

bool DiskQueue::is_behind() const {
  const std::lock_guard lock(mutex_);
  return !tasks_.empty() && (is_full_ || Clock::now() > progress_ + timeout_);
}

void DiskQueue::serve() {
  std::unique_lock<std::mutex> lock(mutex_);
  while (changed_.wait(lock, [&] { return closing_ || !tasks_.empty(); }), !tasks_.empty()) {
    const Task& task = tasks_.front();
    lock.unlock();
    for (Output* output : outputs_) task.call(*output);
    lock.lock();
    bytes_ -= task.bytes;
    tasks_.pop_front();
    progress_ = Clock::now();
    changed_.notify_all();
  }
}

}  // namespace tomoloop
