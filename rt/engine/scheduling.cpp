#include "rt/engine/scheduling.hpp"

#include <fmt/format.h>
#include <sched.h>
#include <sys/mman.h>

#include <algorithm>
#include <system_error>

#include "config/input_error.hpp"
#include "threads/roles.hpp"

namespace tomoloop {
namespace {

/// A thread that already runs under SCHED_FIFO, as by `chrt`, keeps its priority for receiving. That takes the right to
/// come back to it from an ordinary one; without that right, all threads stay as they are.
RolePriorities inherited_priorities() {
  sched_param own = {};
  if (sched_getscheduler(0) != SCHED_FIFO || sched_getparam(0, &own) != 0) return {};
  bool can_return = false;
  std::thread([&] {
    const sched_param ordinary = {};
    can_return = sched_setscheduler(0, SCHED_OTHER, &ordinary) == 0 && sched_setscheduler(0, SCHED_FIFO, &own) == 0;
  }).join();
  return can_return ? RolePriorities{std::max(own.sched_priority - 1, 1), own.sched_priority} : RolePriorities();
}

}  // namespace

std::vector<std::string> apply_scheduling(const Runtime& runtime) {
  if (!runtime.cores.empty()) {
    cpu_set_t wanted = {};
    cpu_set_t granted = {};
    for (const int core : runtime.cores) CPU_SET(core, &wanted);
    if (sched_setaffinity(0, sizeof wanted, &wanted) == 0) sched_getaffinity(0, sizeof granted, &granted);
    for (const int core : runtime.cores) {
      if (!CPU_ISSET(core, &granted))
        throw InputError(
            fmt::format("runtime.cores: this machine has no core {}, or this process may not use it.", core));
    }
  }
  const RolePriorities priorities =
      runtime.priority > 0 ? RolePriorities{runtime.priority, runtime.priority + 1} : inherited_priorities();
  const int error = set_role_priorities(priorities);
  if (error == 0) return {};
  return {
      fmt::format("runtime.priority is not in force: {}. SCHED_FIFO takes CAP_SYS_NICE, or a limit of {} for rtprio "
                  "(ulimit -r, or LimitRTPRIO in a unit).",
                  std::generic_category().message(error), priorities.receiving)};
}

std::vector<std::string> lock_memory(const Runtime& runtime) {
  if (!runtime.lock_memory || mlockall(MCL_CURRENT | MCL_ONFAULT) == 0) return {};
  return {
      fmt::format("runtime.lock_memory is not in force: {}. It takes CAP_IPC_LOCK, or no limit for memlock (ulimit -l "
                  "unlimited, or LimitMEMLOCK in a unit).",
                  std::generic_category().message(errno))};
}

}  // namespace tomoloop
