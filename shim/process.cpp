// The ways to make and end a process that run none of libc's handlers, and to cancel a thread.
#include <pthread.h>
#include <pty.h>
#include <sched.h>
#include <unistd.h>
#include <utmp.h>

#include <cstdarg>

#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"
#include "shim/core/unwinder.hpp"

using namespace harl::shim;

namespace {

struct Cloned {
  int (*body)(void*);
  void* argument;
};

int run_cloned(void* start) {
  const Cloned cloned = *static_cast<Cloned*>(start);
  after_bare_fork(true);
  return cloned.body(cloned.argument);
}

// libc has replaced the three standard descriptors without passing dup2.
void standard_streams_replaced() {
  for (int fd = 0; fd <= STDERR_FILENO && role() != Role::off; ++fd) install(fd, {});
}

}  // namespace

HARL_EXPORT pid_t _Fork() noexcept {
  if (role() == Role::off) return REAL(_Fork)();
  before_bare_fork();
  const pid_t child = REAL(_Fork)();
  after_bare_fork(child == 0);
  return child;
}

// A child that borrowed the parent's memory would change the parent's descriptor table with each
// dup2 and close. POSIX allows vfork to be a fork.
HARL_EXPORT pid_t vfork() noexcept { return _Fork(); }

HARL_EXPORT int clone(int (*body)(void*), void* stack, int flags, void* argument, ...) noexcept {
  va_list rest;
  va_start(rest, argument);
  auto* parent_tid = va_arg(rest, pid_t*);
  void* tls = va_arg(rest, void*);
  auto* child_tid = va_arg(rest, pid_t*);
  va_end(rest);
  const bool like_vfork = (flags & (CLONE_VFORK | CLONE_SIGHAND)) == CLONE_VFORK;
  if (role() == Role::off || body == nullptr || (flags & (CLONE_FILES | CLONE_SETTLS)) != 0 ||
      ((flags & CLONE_VM) != 0 && !(like_vfork && any_tracked()))) {
    return REAL(clone)(body, stack, flags, argument, parent_tid, tls, child_tid);
  }
  Cloned cloned{body, argument};
  before_bare_fork();
  const int child = REAL(clone)(run_cloned, stack, flags & ~(CLONE_VM | CLONE_VFORK), &cloned,
                                parent_tid, tls, child_tid);
  after_bare_fork(false);
  return child;
}

HARL_EXPORT int daemon(int keep_directory, int keep_streams) noexcept {
  const int outcome = REAL(daemon)(keep_directory, keep_streams);
  if (outcome == 0 && keep_streams == 0) standard_streams_replaced();
  return outcome;
}

HARL_EXPORT int login_tty(int fd) noexcept {
  const int outcome = REAL(login_tty)(fd);
  if (outcome == 0) standard_streams_replaced();
  return outcome;
}

HARL_EXPORT int forkpty(int* master, char* name, const termios* settings,
                        const winsize* window) noexcept {
  const int child = REAL(forkpty)(master, name, settings, window);
  if (child == 0) standard_streams_replaced();
  return child;
}

HARL_EXPORT void _exit(int status) {
  wind_down(true);
  REAL(_exit)(status);
  __builtin_unreachable();
}

// The thread could not find the unwinder itself while its canceller holds the loader's lock, as a
// library's destructor does.
HARL_EXPORT int pthread_cancel(pthread_t thread) {
  if (const int saved = errno; find_unwinder != nullptr) {
    find_unwinder();
    errno = saved;
  }
  return REAL(pthread_cancel)(thread);
}
