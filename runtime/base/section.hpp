// The library's own work inside a host program.
#pragma once

#include <atomic>
#include <csignal>

namespace harl {

// While a Section lives on a thread:
//  - its libc calls pass through the shim untouched;
//  - no signal handler runs on it and it cannot be cancelled, as inside a system call;
//  - no thread of the process forks, so a child never inherits a held lock or half-made state.
// Allocate, lock and call libc only inside one, and never wait there for the program itself (a
// FIFO, a record lock). Sections nest. The outermost costs two system calls.
class Section {
 public:
  Section() {
    if (depth_ == 0) enter();
    ++depth_;
  }
  ~Section() {
    if (--depth_ == 0) leave();
  }
  Section(const Section&) = delete;
  Section& operator=(const Section&) = delete;

  static bool active() { return depth_ > 0; }

  // For a thread of ours, which has all signals blocked and works for another thread's Section.
  // Also for one that lends its memory to a child, which leaves again when it has it back.
  static void enter_for_good() { depth_ = 1; }
  static void leave_for_good() { depth_ = 0; }

  // Waits until no other thread is in a Section, and keeps them out until end_alone(): around a
  // fork, or a change to descriptors that they might be using. Not itself a Section.
  static void begin_alone();
  static void end_alone(bool in_forked_child = false);
  static bool alone() { return alone_; }

  // Is called as a thread's outermost Section begins and ends. Set it at most once.
  using Listener = void (*)(bool begins);
  static inline constinit std::atomic<Listener> listener = nullptr;

 private:
  void enter();
  void leave();

  [[gnu::tls_model("initial-exec")]] static inline constinit thread_local int depth_ = 0;
  [[gnu::tls_model("initial-exec")]] static inline constinit thread_local bool alone_ = false;
  sigset_t signals_;
  int cancel_state_ = 0;
  Listener told_ = nullptr;
};

// Also those that a Section leaves open. Returns the mask that this thread had.
sigset_t block_all_signals();

}  // namespace harl
