// syscall(2), which programs use for calls that their libc did not have when they were written.
#include <fcntl.h>
#include <linux/aio_abi.h>
#include <linux/openat2.h>
#include <sched.h>
#include <sys/file.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <utime.h>

#include <cstdarg>
#include <cstdio>

#include "runtime/base/addresses.hpp"
#include "shim/core/borrowing.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"
#include "shim/core/uncancellable.hpp"
#include "shim/limits.hpp"

using namespace harl;
using namespace harl::shim;

extern "C" int io_submit(aio_context_t context, long count, iocb** requests);
extern "C" int pidfd_getfd(int process, int theirs, unsigned flags) noexcept;

namespace {

// Older headers lack these. They have the same numbers on all machines.
constexpr long kClone3 = 435;
constexpr long kFchmodat2 = 452;

// How the argument of clone3 begins.
struct CloneArguments {
  std::uint64_t flags, pidfd, child_tid, parent_tid, exit_signal, stack;
};

using Arguments = std::array<long, 6>;

// A register, as whatever type the parameter has.
struct Register {
  long value;
  template <class T>
  operator T() const {
    if constexpr (std::is_pointer_v<T>)
      return reinterpret_cast<T>(value);
    else
      return static_cast<T>(value);
  }
};

long real(long number, const Arguments& a) {
  return REAL(syscall)(number, a[0], a[1], a[2], a[3], a[4], a[5]);
}

// The kernel resolves the name under the caller's restrictions; the wrapper opens what it found.
long open_resolved(const Arguments& a) {
  const auto* given = reinterpret_cast<const open_how*>(a[2]);
  if (a[3] < static_cast<long>(sizeof *given) || !is_readable(given, sizeof *given) ||
      (given->flags & O_PATH) != 0)
    return real(SYS_openat2, a);
  if ((given->flags & (O_TRUNC | O_EXCL)) == O_TRUNC) {
    const open_how how{O_PATH | O_CLOEXEC | (given->flags & O_NOFOLLOW), 0, given->resolve};
    const UniqueFd found(
        static_cast<int>(REAL(syscall)(SYS_openat2, a[0], a[1], &how, sizeof how)));
    if (found && Target::of(found.get()).may_be_placed() &&
        make_placed_plain(Target::of(found.get()), Route::handed_over) != 0)
      return -1;
  }
  return opened(static_cast<int>(real(SYS_openat2, a)), {static_cast<int>(given->flags)});
}

long bare_fork(long number, const Arguments& a) {
  if (borrows_memory()) return real(number, a);
  before_bare_fork();
  const long child = real(number, a);
  after_bare_fork(child == 0);
  return child;
}

long clone_with(const CloneArguments& how, long number, const Arguments& a) {
  if (before_clone(how.flags) != 0) return -1;
  const bool is_fork = (how.flags & (CLONE_VM | CLONE_FILES)) == 0 && how.stack == 0;
  return is_fork ? bare_fork(number, a) : real(number, a);
}

// Nothing if the kernel is to have the call as it is.
Served<long> route(long number, const Arguments& a) {
  const Uncancellable uncancellable;
  const auto [r0, r1, r2, r3, r4, r5] =
      std::array<Register, 6>{{{a[0]}, {a[1]}, {a[2]}, {a[3]}, {a[4]}, {a[5]}}};
  switch (number) {
    // clang-format off
#ifdef SYS_open
    case SYS_open: return open(r0, r1, a[2]);
    case SYS_creat: return creat(r0, r1);
    case SYS_stat: return stat(r0, r1);
    case SYS_lstat: return lstat(r0, r1);
    case SYS_dup2: return dup2(r0, r1);
    case SYS_unlink: return unlink(r0);
    case SYS_rename: return rename(r0, r1);
    case SYS_chmod: return chmod(r0, r1);
    case SYS_chown: return chown(r0, r1, r2);
    case SYS_lchown: return lchown(r0, r1, r2);
    case SYS_utime: return utime(r0, r1);
    case SYS_utimes: return utimes(r0, r1);
    case SYS_fork: return bare_fork(number, a);
#endif
    case SYS_openat: return openat(r0, r1, r2, a[3]);
    case SYS_openat2:
      if (restore_for_borrower({r0, r1, 0}) != 0) return -1;
      return watching_paths() ? until_settled([&] { return open_resolved(a); }) : real(number, a);
    case SYS_close: return !borrows_memory() && (find(r0) || HeldFd::may_hold(r0)) ? close(r0) : real(number, a);
    case SYS_close_range: return close_range(r0, r1, r2);
    case SYS_dup: return dup(r0);
    case SYS_pidfd_getfd: return pidfd_getfd(r0, r1, r2);
    case SYS_dup3: return dup3(r0, r1, r2);
    case SYS_newfstatat: return fstatat(r0, r1, r2, r3);
    case SYS_statx: return statx(r0, r1, r2, r3, r4);
    case SYS_chdir: return chdir(r0);
    case SYS_fchdir: return fchdir(r0);
    case SYS_truncate: return truncate(r0, r1);
    case SYS_unlinkat: return unlinkat(r0, r1, r2);
    case SYS_renameat: return renameat(r0, r1, r2, r3);
    case SYS_renameat2: return renameat2(r0, r1, r2, r3, r4);
    case SYS_copy_file_range: return copy_file_range(r0, r1, r2, r3, r4, r5);
    case SYS_sendfile: return sendfile(r0, r1, r2, r3);
    case SYS_splice: return splice(r0, r1, r2, r3, r4, r5);
    case SYS_fchmodat: return fchmodat(r0, r1, r2, 0);
    case SYS_fchownat: return fchownat(r0, r1, r2, r3, r4);
    case SYS_setxattr: return setxattr(r0, r1, r2, r3, r4);
    case SYS_lsetxattr: return lsetxattr(r0, r1, r2, r3, r4);
    case SYS_unshare: return unshare(r0);
    case SYS_sendmmsg: return sendmmsg(r0, r1, r2, r3);
    case SYS_recvmmsg: return recvmmsg(r0, r1, r2, r3, r4);
    case SYS_sendmsg: return sendmsg(r0, r1, r2);
    case SYS_recvmsg: return recvmsg(r0, r1, r2);
    case SYS_inotify_add_watch: return inotify_add_watch(r0, r1, r2);
    case SYS_exit_group: _exit(r0);
    case SYS_execve: return execve(r0, r1, r2);
    case SYS_execveat: return execveat(r0, r1, r2, r3, r4);
    // clang-format on
    case SYS_utimensat:
      if (a[1] != 0) return utimensat(r0, r1, r2, r3);
      return a[3] == 0 && static_cast<int>(a[0]) >= 0 ? futimens(r0, r2) : real(number, a);
    case SYS_mmap: {
      // UCX patches libc's mmap to end here, so this must not lead back to it.
      const Ref description = (a[3] & MAP_ANONYMOUS) != 0 ? Ref() : find(r4);
      if (!description || description->make_plain(r4, Route::mmap, true) == 0)
        return real(number, a);
      return reinterpret_cast<long>(mmap(r0, r1, r2, r3, r4, r5));
    }
    case SYS_setrlimit:
    case SYS_prlimit64: {
      const long outcome = real(number, a);
      forget_size_limit();
      return outcome;
    }
    case SYS_clone:
      return clone_with({r0, 0, 0, 0, 0, r1}, number, a);
    case kClone3: {
      const CloneArguments* how = r0;
      return is_readable(how, sizeof *how) ? clone_with(*how, number, a) : real(number, a);
    }
    case kFchmodat2: {
      const long outcome = real(number, a);
      return outcome == 0 ? after_change_of_rights({r0, r1, r3}) : outcome;
    }
    case SYS_io_uring_setup:
      return borrows_memory() || keep_all_plain() == 0 ? real(number, a) : -1;
    case SYS_io_submit: {
      const int submitted = io_submit(r0, r1, r2);
      return submitted < 0 ? report("", {-submitted, {}}) : submitted;
    }
    default:
      break;
  }
  if (!find(r0)) return std::nullopt;
  switch (number) {
    // clang-format off
    case SYS_read: return read(r0, r1, r2);
    case SYS_write: return write(r0, r1, r2);
    case SYS_pread64: return pread(r0, r1, r2, r3);
    case SYS_pwrite64: return pwrite(r0, r1, r2, r3);
    case SYS_readv: return readv(r0, r1, r2);
    case SYS_writev: return writev(r0, r1, r2);
    case SYS_preadv: return preadv(r0, r1, r2, r3);
    case SYS_pwritev: return pwritev(r0, r1, r2, r3);
    case SYS_preadv2: return preadv2(r0, r1, r2, r3, r5);
    case SYS_pwritev2: return pwritev2(r0, r1, r2, r3, r5);
    case SYS_lseek: return lseek(r0, r1, r2);
    case SYS_fstat: return fstat(r0, r1);
    case SYS_fcntl: return fcntl(r0, r1, a[2]);
    case SYS_ftruncate: return ftruncate(r0, r1);
    case SYS_fallocate: return fallocate(r0, r1, r2, r3);
    case SYS_ioctl: return ioctl(r0, r1, a[2]);
    case SYS_fchmod: return fchmod(r0, r1);
    case SYS_fchown: return fchown(r0, r1, r2);
    case SYS_sync_file_range: return sync_file_range(r0, r1, r2, r3);
    case SYS_fsetxattr: return fsetxattr(r0, r1, r2, r3, r4);
    case SYS_flock: return flock(r0, r1);
    case SYS_fsync: return fsync(r0);
    case SYS_fdatasync: return fdatasync(r0);
    // clang-format on
    default:
      return std::nullopt;
  }
}

}  // namespace

// Reads six arguments whatever the call, as libc's own does.
HARL_EXPORT [[gnu::no_sanitize_address]] long syscall(long number, ...) noexcept {
  va_list rest;
  va_start(rest, number);
  Arguments arguments;
  for (long& argument : arguments) argument = va_arg(rest, long);
  va_end(rest);
  const bool passes = number == SYS_futex || (role() == Role::off && !borrows_memory());
  const Served<long> served = passes ? std::nullopt : route(number, arguments);
  return served ? *served : real(number, arguments);
}
