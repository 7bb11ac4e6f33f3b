// A count of references that costs less while the process has one thread.
#pragma once

#include <atomic>

// glibc has it from 2.32.
extern "C" [[gnu::weak]] char __libc_single_threaded;  // NOLINT(readability-redundant-declaration)

namespace harl {

// Without its lock prefix, an instruction is still atomic against signal handlers.
#ifdef __x86_64__
inline bool has_one_thread() {
  return &__libc_single_threaded != nullptr && __libc_single_threaded != 0;
}
#endif

// Adds one, unless the count is no longer `seen`.
inline bool count_up_from(std::atomic<int>& count, int seen) {
#ifdef __x86_64__
  if (bool done = false; has_one_thread()) {
    asm volatile("cmpxchgl %3, %1"
                 : "=@ccz"(done), "+m"(count), "+a"(seen)
                 : "r"(seen + 1)
                 : "memory");
    return done;
  }
#endif
  return count.compare_exchange_weak(seen, seen + 1);
}

// True if that leaves none.
inline bool count_down(std::atomic<int>& count) {
#ifdef __x86_64__
  if (bool none = false; has_one_thread()) {
    asm volatile("decl %1" : "=@ccz"(none), "+m"(count) : : "memory");
    return none;
  }
#endif
  return count.fetch_sub(1) == 1;
}

}  // namespace harl
