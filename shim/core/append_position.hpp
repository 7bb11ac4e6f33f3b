// An append moves the descriptor's position to the file's end, which takes a system call. Most
// programs that append never look at the position, so the kernel is told only when one might.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <mutex>

namespace harl::shim {

class AppendPosition {
 public:
  // After an append.
  void move_to(int fd, off_t end);

  // Before anything that may use the position. If the kernel had to be told, the program evidently
  // looks, and so it is told at once from then on.
  void tell_kernel(int fd) {
    if (untold_.load(std::memory_order_acquire) >= 0) always_tell_kernel(fd);
  }

  // From now on the position may be used without our knowing, as by another process.
  void always_tell_kernel(int fd);

 private:
  static constexpr off_t kNothing = -1;
  static constexpr off_t kAlwaysTold = -2;

  std::atomic<off_t> untold_ = kNothing;
  std::mutex mutex_;  // held while the kernel is told late
};

}  // namespace harl::shim
