#include "shim/core/borrowing.hpp"

#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include "runtime/file/users.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/small_file.hpp"

namespace harl::shim {
namespace {

// The child runs as the parent's thread, so it has these too.
[[gnu::tls_model("initial-exec")]] constinit thread_local bool borrowing = false;

// The whole life of a helper, which has the parent's state and the borrower's descriptors.
[[noreturn]] void restore_and_exit(const Target& target, Route route) {
  borrowing = false;
  HeldFd::forget_all();
  after_bare_fork(true);
  const int error = make_placed_plain(target, route) == 0 ? 0 : errno;
  leave_node();
  session::finish();
  ::_exit(error);
}

// Returns an error number, or 0.
int restore_in_helper(const Target& target, Route route) {
  look_up_all();
  Section::begin_alone();
  const pid_t helper = REAL(_Fork)();
  if (helper == 0) restore_and_exit(target, route);
  const int error = errno;
  Section::end_alone();
  if (helper < 0) return error;
  int status = 0;
  return ::waitpid(helper, &status, 0) == helper && WIFEXITED(status) ? WEXITSTATUS(status) : EIO;
}

}  // namespace

// The planner has to learn if a traced file goes to a program without the library.
bool may_lend_memory() {
  for (int fd = next_tracked(0); fd >= 0; fd = next_tracked(fd + 1)) {
    const Ref description = lookup(fd);
    if (!description) continue;
    if (description->placed() || description->small ||
        (description->observer.traces() && (REAL(fcntl)(fd, F_GETFD) & FD_CLOEXEC) == 0))
      return false;
  }
  return true;
}

// No signal handler may run while the thread's state is that of the other process.
void Loan::begin() {
  note_sharing();
  signals_ = block_all_signals();
  Section::enter_for_good();
  borrowing = true;
}

void Loan::take() { ::pthread_sigmask(SIG_SETMASK, &signals_, nullptr); }

void Loan::end() {
  if (Section::alone()) Section::end_alone();  // the child was killed as it made a helper
  borrowing = false;
  Section::leave_for_good();
  ::pthread_sigmask(SIG_SETMASK, &signals_, nullptr);
}

bool borrows_memory() { return borrowing; }

int restore_for_borrower(const Target& target, Route route) {
  if (!borrowing) return 0;
  const int saved = errno;
  int error = 0;
  if (target.looks_placed()) {
    // The program must not hear of the helper. Setting the default action drops a pending SIGCHLD.
    const sigset_t signals = block_all_signals();
    const struct sigaction by_default {};
    struct sigaction action {};
    ::sigaction(SIGCHLD, &by_default, &action);
    error = restore_in_helper(target, route);
    ::sigaction(SIGCHLD, &by_default, nullptr);
    ::sigaction(SIGCHLD, &action, nullptr);
    ::pthread_sigmask(SIG_SETMASK, &signals, nullptr);
  }
  errno = error != 0 ? error : saved;
  return error != 0 ? -1 : 0;
}

}  // namespace harl::shim
