// The three system calls of a small append, made without libc's wrappers.
//
// Linux guards AMD's Zen processors with "Safe RET", which leaves the kernel's addresses in the
// processor's predictor of returns. On Zen 4 the program's next return then costs 0.3 µs, or a
// tenth of an append. A chain of calls pushes those addresses out in 0.05 µs, but it has to come
// before any return, and so before a wrapper's. On Zen 5, with the same guard, the chain only
// costs.
#pragma once

#include <pthread.h>
#include <sys/syscall.h>
#include <sys/types.h>

#include <atomic>
#include <csignal>

namespace harl {

// Times, once, whether the chain pays on this machine. Until then it is not used.
void tune_direct_calls();

// As pwrite(), but another preloaded library may not see it.
ssize_t direct_pwrite(int fd, const void* data, std::size_t bytes, off_t offset);

#ifdef __x86_64__

namespace detail {

inline constinit std::atomic<bool> returns_are_spoilt = false;
void refill_return_predictor();

// Gives minus the errno for a failure.
[[gnu::always_inline]] inline long direct_call(long number, long first, const void* second,
                                               std::size_t third, long fourth) {
  asm volatile("mov %4, %%r10; syscall"
               : "+a"(number)
               : "D"(first), "S"(second), "d"(third), "r"(fourth)
               : "rcx", "r10", "r11", "memory");
  if (returns_are_spoilt.load(std::memory_order_relaxed)) refill_return_predictor();
  return number;
}

}  // namespace detail

// As pthread_sigmask(), but only the first word of `previous` is set.
[[gnu::always_inline]] inline void direct_sigmask(int how, const sigset_t* set,
                                                  sigset_t* previous) {
  detail::direct_call(SYS_rt_sigprocmask, how, set, reinterpret_cast<std::size_t>(previous),
                      sizeof(long));
}

#else

inline void direct_sigmask(int how, const sigset_t* set, sigset_t* previous) {
  ::pthread_sigmask(how, set, previous);
}

#endif

}  // namespace harl
