// ioctl. The kernel would apply a request to the pointer. That is right for most, such as those
// that read a file's striping or give advice, and the others are answered here.
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cstdarg>

#include "runtime/base/addresses.hpp"
#include "runtime/mover/mover.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"
#include "shim/core/small_file.hpp"
#include "shim/mpi/ranks/mixed_job.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

// Lustre's requests, from its lustre_user.h. The arrays stand for structures of the same size.
constexpr unsigned kLustreGetFlags = _IOR('f', 151, long);
constexpr unsigned kLustreSetStripe = _IOW('f', 154, long);
constexpr unsigned kLustreSetStripeNew = _IOWR('f', 154, char[32]);
constexpr unsigned kLustreGroupLock = _IOW('f', 158, long);
constexpr unsigned kLustreGroupUnlock = _IOW('f', 159, long);
constexpr unsigned kLustreSetMirror = _IOW('f', 177, long);
constexpr unsigned kLustreDataVersion = _IOR('f', 218, char[16]);
constexpr unsigned kLustreSwapLayouts = _IOW('f', 219, char[32]);
constexpr unsigned kLustreSetLease = _IOWR('f', 243, char[12]);
constexpr unsigned kLustreSetLeaseOld = _IOWR('f', 243, long);
constexpr int kLustreGroupLocked = 2;  // a bit of what kLustreGetFlags gives

// Linux's, which older headers lack. The argument of the first begins with a descriptor.
constexpr unsigned kLoopConfigure = 0x4c0a;
constexpr unsigned kEnableVerity = _IOW('f', 133, char[128]);

// How the argument of kLustreSwapLayouts begins.
struct LayoutSwap {
  std::uint64_t flags;
  int other_fd;
};

// What an argument points to. Nothing if the kernel is to refuse its address.
template <class T>
std::optional<T> pointed_to(const void* argument) {
  if (!any_tracked() || !is_readable(argument, sizeof(T))) return std::nullopt;
  return *static_cast<const T*>(argument);
}

int as_descriptor(void* argument) {
  return static_cast<int>(reinterpret_cast<std::intptr_t>(argument));
}

bool is_placed(int fd) {
  const Ref description = find(fd);
  return description && description->placed();
}

// Whether the request would take a pointer's blocks for the file's data. `lfs migrate` and
// `lfs mirror` use the Lustre ones, and would mix what they read through the library with those.
bool needs_own_blocks(int fd, unsigned request, void* argument) {
  switch (request) {
    case FICLONE:
      return is_placed(fd) || is_placed(as_descriptor(argument));
    case FICLONERANGE: {
      const auto range = pointed_to<file_clone_range>(argument);
      return range && (is_placed(fd) || is_placed(static_cast<int>(range->src_fd)));
    }
    case kLustreSwapLayouts: {
      const auto swap = pointed_to<LayoutSwap>(argument);
      return swap && (is_placed(fd) || is_placed(swap->other_fd));
    }
    case FIDEDUPERANGE:
      return is_placed(fd) && is_readable(argument, sizeof(file_dedupe_range));
    case FS_IOC_FIEMAP:
      return is_placed(fd) && is_readable(argument, sizeof(fiemap));
    case FIBMAP:
    case kLustreSetMirror:
    case kLustreDataVersion:
    case kLustreSetLease:
    case kLustreSetLeaseOld:
      return is_placed(fd);
    default:
      return false;
  }
}

// The descriptor whose file must be plain for the request, or -1. After it, the kernel reads or
// writes that file itself, or forbids the rewriting of its pointer.
int needs_plain_file(int fd, unsigned request, void* argument) {
  switch (request) {
    case LOOP_SET_FD:
    case LOOP_CHANGE_FD:
      return as_descriptor(argument);
    case kLoopConfigure:
      return pointed_to<int>(argument).value_or(-1);
    case kEnableVerity:
      return fd;
    case FS_IOC_SETFLAGS:
      return (pointed_to<int>(argument).value_or(0) & (FS_IMMUTABLE_FL | FS_APPEND_FL)) != 0 ? fd
                                                                                             : -1;
    case FS_IOC_FSSETXATTR: {
      const std::uint32_t flags = pointed_to<fsxattr>(argument).value_or(fsxattr()).fsx_xflags;
      return (flags & (FS_XFLAG_IMMUTABLE | FS_XFLAG_APPEND)) != 0 ? fd : -1;
    }
    default:
      return -1;
  }
}

// A Lustre file that is created with O_LOV_DELAY_CREATE cannot be written until its striping is
// set, so the open leaves it plain and it is placed here. The pointer keeps that striping, and
// ROMIO, which reads it back, picks the aggregators that it would for a plain file.
void place_after_striping(int fd) {
  const Ref description = find(fd);
  // Only a file that is to be placed has a share of the gate. Two references are the descriptor's
  // and this one; any more may be in use by another thread.
  if (!description || !description->gate || !description->writable() || description.count() != 2)
    return;
  const int saved = errno;
  const Section section;
  const session::Decision decision =
      session::decide(description->path(), O_WRONLY).value_or(session::Decision());
  const Result<LogicalFile> logical = LogicalFile::of(fd);
  if (decision.placement && logical && logical->status.st_size == 0 &&
      !stays_small(*decision.placement, fd, 0)) {
    std::shared_ptr<PlacedFile> store;  // held until the description has attached it
    description->switch_to_placed(fd, [&]() -> Status {
      description->gate = Gate();
      Status placed = [&]() -> Status {
        const Gate alone = HARL_TRY(Gate::try_alone(decision.gate, description->path()));
        look_up_all();
        store = HARL_TRY(place_empty(*logical, *decision.placement, true));
        return {};
      }();
      if (!placed)
        description->gate = Gate::share(decision.gate, description->path()).value_or(Gate());
      return placed;
    });
    if (description->placed()) mpi::stop_if_job_is_mixed(description->path());
  }
  errno = saved;
}

// A group lock stops reads and writes through every other description of the file. On a pointer it
// would cover none of the data and hang the library's own descriptors, so it is not taken. It only
// carries data between nodes, as any lock does.
int group_lock(int fd, unsigned request, void* group) {
  const auto real = [&] { return REAL(ioctl)(fd, request, group); };
  const Ref description = find(fd);
  if (!description) return real();
  description->pin_plain();
  int flags = 0;
  const bool on_lustre = description->placed() && REAL(ioctl)(fd, kLustreGetFlags, &flags) == 0;
  if (!on_lustre || (flags & kLustreGroupLocked) != 0) return real();
  if (group == nullptr) return report("", {EINVAL, {}});
  return on_placed(
      fd,
      [&](PlacedFile& file) -> Status {
        HARL_TRY(file.syncer().publish());
        if (request == kLustreGroupLock) file.syncer().after_lock();
        return {};
      },
      real);
}

}  // namespace

HARL_EXPORT int ioctl(int fd, unsigned long request, ...) noexcept {
  va_list rest;
  va_start(rest, request);
  void* argument = va_arg(rest, void*);
  va_end(rest);
  const auto real = [&] { return REAL(ioctl)(fd, request, argument); };
  const auto code = static_cast<unsigned>(request);
  // As on a file system without these; callers fall back to reading and writing.
  if (needs_own_blocks(fd, code, argument)) return report("", {EOPNOTSUPP, {}});
  if (const int handed = needs_plain_file(fd, code, argument); handed >= 0) {
    const Ref description = find(handed);
    if (description && description->make_plain(handed, Route::handed_over) != 0) return -1;
  }
  switch (code) {
    case kLustreSetStripe:
    case kLustreSetStripeNew: {
      const int outcome = real();
      if (outcome == 0) place_after_striping(fd);
      return outcome;
    }
    case kLustreGroupLock:
    case kLustreGroupUnlock:
      return group_lock(fd, code, argument);
    case FIONREAD:
      return on_placed(
          fd,
          [&](PlacedFile& file) -> Status {
            if (!is_writable(argument, sizeof(int))) return fail(EFAULT);
            const auto size = static_cast<off_t>(HARL_TRY(file.size().get(fd)));
            *static_cast<int*>(argument) = static_cast<int>(size - ::lseek(fd, 0, SEEK_CUR));
            return {};
          },
          real);
    default:
      return real();
  }
}
