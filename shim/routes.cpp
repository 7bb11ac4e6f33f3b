// Ways to a file's bytes that no wrapper can follow: inotify, Linux AIO and io_uring. The file
// becomes a plain one first.
#include <dlfcn.h>
#include <linux/aio_abi.h>
#include <sys/inotify.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "runtime/base/addresses.hpp"
#include "runtime/mover/mover.hpp"
#include "shim/core/by_path.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

// These libraries may have been loaded with RTLD_LOCAL, where RTLD_NEXT does not look.
template <class... Arguments>
int call_liburing(const char* name, Arguments... arguments) {
  if (role() != Role::off && keep_all_plain() != 0) return -errno;
  void* function = ::dlsym(RTLD_NEXT, name);
  for (const char* library : {"liburing.so.2", "liburing-ffi.so.2", "liburing.so.1"}) {
    void* handle = function == nullptr ? ::dlopen(library, RTLD_LAZY | RTLD_NOLOAD) : nullptr;
    if (handle != nullptr) function = ::dlsym(handle, name);
  }
  return function == nullptr ? -ENOSYS
                             : reinterpret_cast<int (*)(Arguments...)>(function)(arguments...);
}

}  // namespace

// Writes to the devices raise no event on the pointer, and `tail -f` would wait for ever. A file
// that another node holds stays placed: inotify never sees that node's writes anyway.
HARL_EXPORT int inotify_add_watch(int fd, const char* path, uint32_t mask) noexcept {
  const Target target =
      (mask & IN_DONT_FOLLOW) != 0 ? Target::unfollowed(path) : Target::followed(path);
  if ((mask & IN_MODIFY) != 0 && target.may_be_placed() && !target.is_descriptor()) {
    with_placed(target, [](PlacedFile& /*file*/, int pinned) {
      [[maybe_unused]] const Status restored = restore(pinned);
      return Status();
    });
  }
  return REAL(inotify_add_watch)(fd, path, mask);
}

// libaio's, which returns the negated error.
HARL_EXPORT int io_submit(aio_context_t context, long count, iocb** requests) {
  const int saved = errno;
  // The kernel stops at the first request that it cannot read.
  for (long ready = 0; ready < count && role() != Role::off; ++ready) {
    if (!is_readable(&requests[ready], sizeof(void*)) ||
        !is_readable(requests[ready], sizeof(iocb)))
      break;
    const auto fd = static_cast<int>(requests[ready]->aio_fildes);
    const Ref description = find(fd);
    if (description && description->make_plain(fd, Route::linux_aio) != 0) {
      if (ready == 0) return -std::exchange(errno, saved);
      count = ready;
    }
  }
  const long submitted = REAL(syscall)(SYS_io_submit, context, count, requests);
  return submitted < 0 ? -std::exchange(errno, saved) : static_cast<int>(submitted);
}

HARL_EXPORT int io_uring_setup(unsigned entries, void* parameters) {
  return call_liburing("io_uring_setup", entries, parameters);
}

HARL_EXPORT int io_uring_queue_init(unsigned entries, void* ring, unsigned flags) {
  return call_liburing("io_uring_queue_init", entries, ring, flags);
}

HARL_EXPORT int io_uring_queue_init_params(unsigned entries, void* ring, void* parameters) {
  return call_liburing("io_uring_queue_init_params", entries, ring, parameters);
}
