#pragma once

#include <string>
#include <thread>
#include <type_traits>
#include <utility>

namespace tomoloop {

/// What a thread is for, which decides its priority.
enum class ThreadRole {
  ordinary,   ///< Outputs, disks, control and the page. Never under SCHED_FIFO.
  computing,  ///< Corrects and reconstructs.
  receiving,  ///< Takes rows in. The only role above computing, so that computing never costs a row.
};

/// The SCHED_FIFO priorities of the two real-time roles. With zeros, roles leave the scheduling as it is inherited.
struct RolePriorities {
  int computing = 0;
  int receiving = 0;
};

/// The priorities that hold for the calling thread and for those that it starts. They are not global, since each of a
/// process's engines has its own.
RolePriorities role_priorities() noexcept;

/// Sets `role_priorities`, and makes the calling thread an ordinary one. If the system does not permit these
/// priorities, it changes nothing and returns the errno; else 0.
int set_role_priorities(RolePriorities priorities) noexcept;

/// Gives the calling thread a role and a name. Linux shows the first 15 bytes of the name.
void take_role(ThreadRole role, const std::string& name, RolePriorities priorities) noexcept;

/// Starts a thread with a role and a name. `body` may take a stop token.
template <class Body>
std::jthread start_thread(ThreadRole role, std::string name, Body body) {
  return std::jthread([role, name = std::move(name), priorities = role_priorities(),
                       body = std::move(body)]([[maybe_unused]] const std::stop_token& stop) mutable {
    take_role(role, name, priorities);
    if constexpr (std::is_invocable_v<Body&, std::stop_token>) {
      body(stop);
    } else {
      body();
    }
  });
}

/// Gives the calling thread another role while it lives. A library's threads that start meanwhile inherit that role.
class ScopedRole {
 public:
  explicit ScopedRole(ThreadRole role) noexcept;
  ScopedRole(const ScopedRole&) = delete;
  ScopedRole& operator=(const ScopedRole&) = delete;
  ~ScopedRole();

 private:
  ThreadRole before_;
};

}  // namespace tomoloop
