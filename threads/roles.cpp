#include "threads/roles.hpp"

#include <pthread.h>

namespace tomoloop {
namespace {

thread_local RolePriorities own_priorities;
thread_local ThreadRole own_role = ThreadRole::ordinary;

/// Returns an errno, or 0.
int schedule_as(ThreadRole role, RolePriorities priorities) noexcept {
  if (priorities.computing == 0) return 0;
  sched_param parameters = {};
  if (role == ThreadRole::computing) parameters.sched_priority = priorities.computing;
  if (role == ThreadRole::receiving) parameters.sched_priority = priorities.receiving;
  return pthread_setschedparam(pthread_self(), role == ThreadRole::ordinary ? SCHED_OTHER : SCHED_FIFO, &parameters);
}

void change_role(ThreadRole role) noexcept {
  own_role = role;
  schedule_as(role, own_priorities);
}

}  // namespace

RolePriorities role_priorities() noexcept { return own_priorities; }

int set_role_priorities(RolePriorities priorities) noexcept {
  if (const int error = schedule_as(ThreadRole::receiving, priorities); error != 0) return error;
  own_priorities = priorities;
  change_role(ThreadRole::ordinary);
  return 0;
}

void take_role(ThreadRole role, const std::string& name, RolePriorities priorities) noexcept {
  own_priorities = priorities;
  change_role(role);
  char shown[16] = {};
  name.copy(shown, sizeof shown - 1);
  pthread_setname_np(pthread_self(), shown);
}

ScopedRole::ScopedRole(ThreadRole role) noexcept : before_(own_role) { change_role(role); }
ScopedRole::~ScopedRole() { change_role(before_); }

}  // namespace tomoloop
