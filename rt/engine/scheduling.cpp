#include "rt/engine/scheduling.hpp"

#include <fmt/format.h>
#include <pthread.h>
#include <sys/mman.h>

#include <system_error>

#include "config/input_error.hpp"

namespace tomoloop {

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
  const sched_param priority = {runtime.priority + 1};
  const int error = runtime.priority > 0 ? pthread_setschedparam(pthread_self(), SCHED_FIFO, &priority) : 0;
  if (error == 0) return {};
  return {
      fmt::format("runtime.priority is not in force: {}. SCHED_FIFO takes CAP_SYS_NICE, or a limit of {} for rtprio "
                  "(ulimit -r, or LimitRTPRIO in a unit).",
                  std::generic_category().message(error), priority.sched_priority)};
}

std::vector<std::string> lock_memory(const Runtime& runtime) {
  if (!runtime.lock_memory || mlockall(MCL_CURRENT | MCL_ONFAULT) == 0) return {};
  return {
      fmt::format("runtime.lock_memory is not in force: {}. It takes CAP_IPC_LOCK, or no limit for memlock (ulimit -l "
                  "unlimited, or LimitMEMLOCK in a unit).",
                  std::generic_category().message(errno))};
}

}  // namespace tomoloop
