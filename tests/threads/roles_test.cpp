#include "threads/roles.hpp"

#include <gtest/gtest.h>

#include <chrono>
#include <fstream>
#include <future>

#include "threads/priority_mutex.hpp"

namespace tomoloop::test {
namespace {

/// The real-time priority at which the calling thread runs now, inherited or its own; 0 for none. See proc(5).
int effective_priority() {
  std::ifstream stat("/proc/thread-self/stat");
  std::string field;
  for (int n = 0; n < 18; ++n) stat >> field;
  return std::max(-1 - std::stoi(field), 0);
}

/// Runs `body` on an ordinary thread for which the roles have priorities. False if the system does not permit them.
template <class Body>
bool with_priorities(Body body) {
  return std::async(std::launch::async,
                    [&] {
                      if (set_role_priorities({10, 11}) != 0) return false;
                      body();
                      return true;
                    })
      .get();
}

TEST(ThreadRoles, DecideThePriorityWhoeverStartsTheThread) {
  const auto expect = [](ThreadRole role, int priority) {
    start_thread(role, "test", [&] { EXPECT_EQ(effective_priority(), priority); }).join();
  };
  const bool permitted = with_priorities([&] {
    for (const ThreadRole own : {ThreadRole::ordinary, ThreadRole::receiving}) {
      const ScopedRole role(own);
      expect(ThreadRole::ordinary, 0);
      expect(ThreadRole::computing, 10);
      expect(ThreadRole::receiving, 11);
    }
    EXPECT_EQ(effective_priority(), 0);
  });
  expect(ThreadRole::receiving, 0);  // the priorities are not the process's
  if (!permitted) GTEST_SKIP() << "SCHED_FIFO is not permitted here.";
}

TEST(ThreadRoles, LendTheHolderOfALockThePriorityOfItsWaiter) {
  const bool permitted = with_priorities([] {
    PriorityMutex mutex;
    std::unique_lock lock(mutex);
    const std::jthread waiter = start_thread(ThreadRole::receiving, "test", [&] { const std::lock_guard own(mutex); });
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(30);
    while (effective_priority() == 0 && std::chrono::steady_clock::now() < deadline) std::this_thread::yield();
    EXPECT_EQ(effective_priority(), 11);
    lock.unlock();
    EXPECT_EQ(effective_priority(), 0);
  });
  if (!permitted) GTEST_SKIP() << "SCHED_FIFO is not permitted here.";
}

}  // namespace
}  // namespace tomoloop::test
