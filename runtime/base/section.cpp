#include "runtime/base/section.hpp"

#include <pthread.h>

#include <cerrno>
#include <initializer_list>

#include "runtime/base/background.hpp"

namespace harl {
namespace {

// Prefers the forking thread, which busy writers would otherwise starve.
pthread_rwlock_t fork_gate = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
sigset_t signals_before_alone;

// Blocking a fault would turn the program's crash report into a silent kill. The two lowest
// real-time signals are libc's own.
constexpr sigset_t kBlocked = [] {
  sigset_t all{{~0UL}};
  for (const int left : {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGSYS, __SIGRTMIN, __SIGRTMIN + 1})
    all.__val[0] &= ~(1UL << (left - 1));
  return all;
}();

void block_signals(sigset_t& previous) { ::pthread_sigmask(SIG_BLOCK, &kBlocked, &previous); }

}  // namespace

Section::Section() {
  if (depth_ == 0) {
    block_signals(signals_);
    ::pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state_);
    if (!alone_) ::pthread_rwlock_rdlock(&fork_gate);
  }
  ++depth_;
}

Section::~Section() {
  if (--depth_ > 0) return;
  const int saved = errno;
  if (!alone_) ::pthread_rwlock_unlock(&fork_gate);
  ::pthread_setcancelstate(cancel_state_, nullptr);
  ::pthread_sigmask(SIG_SETMASK, &signals_, nullptr);
  errno = saved;
}

void Section::begin_alone() {
  sigset_t previous;
  block_signals(previous);
  ::pthread_rwlock_wrlock(&fork_gate);
  if (background_work.any()) {
    background_work_is_awaited.store(1);
    futex_wake(&background_work_is_awaited);
    background_work.await();
    background_work_is_awaited.store(0);
  }
  signals_before_alone = previous;
  alone_ = true;
}

void Section::end_alone(bool in_forked_child) {
  const sigset_t previous = signals_before_alone;
  alone_ = false;
  if (in_forked_child) {
    fork_gate = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
  } else {
    ::pthread_rwlock_unlock(&fork_gate);
  }
  ::pthread_sigmask(SIG_SETMASK, &previous, nullptr);
}

}  // namespace harl
