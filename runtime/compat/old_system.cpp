#include "runtime/compat/old_system.h"

// Weak, so that the wrapper in libharl.so takes its place.
#if !__GLIBC_PREREQ(2, 34)
[[gnu::weak]] int close_range(unsigned first, unsigned last, int flags) noexcept {
  return static_cast<int>(::syscall(SYS_close_range, first, last, flags));
}
#endif
