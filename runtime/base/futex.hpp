// Waiting on a word, also one in memory shared between processes.
#pragma once

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <climits>
#include <cstdint>
#include <ctime>

namespace harl {

// Sleeps while the word holds `value`; may return early. False if the time ran out.
inline bool futex_wait(const std::atomic<std::uint32_t>& word, std::uint32_t value,
                       const timespec* timeout = nullptr) {
  return ::syscall(SYS_futex, &word, FUTEX_WAIT, value, timeout) == 0 || errno != ETIMEDOUT;
}

// Does not touch the word, which may be gone by now.
inline void futex_wake(const std::atomic<std::uint32_t>* word) {
  ::syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX);
}

}  // namespace harl
