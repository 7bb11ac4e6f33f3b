// The library's start, and what it does at fork and at exit.
#pragma once

#include <atomic>
#include <cstdint>

#include "runtime/base/section.hpp"

namespace harl::shim {

enum class Role : std::uint8_t {
  unstarted,  // another library's constructor may call a wrapper before ours has run
  off,
  command,  // inside `harl`, which handles pointers itself: only inherited descriptors are served
  program,
};

inline constinit std::atomic<Role> current_role = Role::unstarted;

Role start();

// The role for this call: `off` within the library's own work.
inline Role role() {
  if (Section::active()) return Role::off;
  const Role known = current_role.load(std::memory_order_acquire);
  return known != Role::unstarted ? known : start();
}

// Whether calls that name a path concern the library.
inline bool watching_paths() { return role() == Role::program; }

// Around a fork that runs none of libc's handlers.
void before_bare_fork();
void after_bare_fork(bool in_child);

// Before exit or exec. If the process goes on after all, its files join again when they are used.
void wind_down(bool exiting);

}  // namespace harl::shim
