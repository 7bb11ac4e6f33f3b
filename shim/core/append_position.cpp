#include "shim/core/append_position.hpp"

#include <unistd.h>

#include "runtime/base/section.hpp"
#include "shim/core/libc.hpp"

namespace harl::shim {

void AppendPosition::move_to(int fd, off_t end) {
  for (off_t seen = untold_.load(); seen != kAlwaysTold;) {
    if (untold_.compare_exchange_weak(seen, end)) return;
  }
  REAL(lseek)(fd, end, SEEK_SET);
}

void AppendPosition::always_tell_kernel(int fd) {
  off_t seen = kNothing;
  if (untold_.compare_exchange_strong(seen, kAlwaysTold) || seen == kAlwaysTold) return;
  const int saved = errno;
  const Section section;
  const std::lock_guard lock(mutex_);
  for (seen = untold_.load(); seen != kAlwaysTold;) {
    REAL(lseek)(fd, seen, SEEK_SET);
    if (untold_.compare_exchange_strong(seen, kAlwaysTold)) break;
  }
  errno = saved;
}

}  // namespace harl::shim
