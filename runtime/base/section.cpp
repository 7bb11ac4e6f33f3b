#include "runtime/base/section.hpp"

#include <pthread.h>

#include <cerrno>
#include <initializer_list>

#include "runtime/base/background.hpp"
#include "runtime/base/direct_calls.hpp"

namespace harl {
namespace {

// A lock that many threads share, or one holds alone. That one comes first, or busy writers would
// starve a fork. Unlike a pthread_rwlock_t, a forked child can release it.
class ForkLock {
 public:
  void lock_shared() {
    while ((state_.fetch_add(1) & kAlone) != 0) {
      unlock_shared();
      wait_while([](std::uint32_t state) { return (state & kAlone) != 0; });
    }
  }

  void unlock_shared() {
    if (state_.fetch_sub(1) == kAlone + 1) wake();
  }

  void lock() {
    while ((state_.fetch_or(kAlone) & kAlone) != 0)
      wait_while([](std::uint32_t state) { return (state & kAlone) != 0; });
    wait_while([](std::uint32_t state) { return state != kAlone; });
  }

  void unlock() {
    state_.fetch_and(~kAlone);
    wake();
  }

  // The threads that were counted are not in the child.
  void unlock_in_child() {
    state_.store(0);
    waiters_.store(0);
  }

 private:
  static constexpr std::uint32_t kAlone = 1U << 31;

  void wait_while(bool (*must_wait)(std::uint32_t)) {
    const int saved = errno;
    ++waiters_;
    for (std::uint32_t state = state_.load(); must_wait(state); state = state_.load())
      futex_wait(state_, state);
    --waiters_;
    errno = saved;
  }

  void wake() {
    if (waiters_.load() > 0) futex_wake(&state_);
  }

  std::atomic<std::uint32_t> state_ = 0;  // kAlone, and the number of threads that share it
  std::atomic<std::uint32_t> waiters_ = 0;
};

constinit ForkLock fork_lock;
sigset_t signals_before_alone;

// Blocking a fault would turn the program's crash report into a silent kill. The two lowest
// real-time signals are libc's own.
constexpr sigset_t kBlocked = [] {
  sigset_t all{{~0UL}};
  for (const int left : {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGSYS, __SIGRTMIN, __SIGRTMIN + 1})
    all.__val[0] &= ~(1UL << (left - 1));
  return all;
}();

}  // namespace

void Section::enter() {
  direct_sigmask(SIG_BLOCK, &kBlocked, &signals_);
  ::pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state_);
  if (!alone_) fork_lock.lock_shared();
  told_ = listener.load(std::memory_order_relaxed);
  if (told_ != nullptr) told_(true);
}

void Section::leave() {
  const int saved = errno;
  if (told_ != nullptr) told_(false);
  if (!alone_) fork_lock.unlock_shared();
  ::pthread_setcancelstate(cancel_state_, nullptr);
  direct_sigmask(SIG_SETMASK, &signals_, nullptr);
  errno = saved;  // a handler may have run
}

void Section::begin_alone() {
  sigset_t previous;
  ::pthread_sigmask(SIG_BLOCK, &kBlocked, &previous);
  fork_lock.lock();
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
  in_forked_child ? fork_lock.unlock_in_child() : fork_lock.unlock();
  ::pthread_sigmask(SIG_SETMASK, &previous, nullptr);
}

sigset_t block_all_signals() {
  sigset_t all;
  sigset_t previous;
  ::sigfillset(&all);
  ::pthread_sigmask(SIG_SETMASK, &all, &previous);
  return previous;
}

}  // namespace harl
