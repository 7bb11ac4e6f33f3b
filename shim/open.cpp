// The open family.
#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdarg>
#include <cstdlib>

#include "shim/core/borrowing.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"
#include "shim/core/small_file.hpp"

using namespace harl::shim;

extern "C" [[noreturn]] void __chk_fail();

namespace {

bool takes_mode(int flags) { return (flags & O_CREAT) != 0 || (flags & O_TMPFILE) == O_TMPFILE; }

template <class Real>
int open_at(int directory, const char* path, int flags, mode_t mode, Real real) {
  if (restore_for_borrower({directory, path, 0}) != 0) return -1;
  if (!watching_paths() || path == nullptr) return real();
  if ((flags & (O_PATH | O_DIRECTORY)) != 0) return with_room(real);  // O_TMPFILE too
  ::pthread_testcancel();
  const auto attempt = [&] {
    Served<int> fd = sampling::open_unseen(directory, path, flags, mode);
    if (!fd) fd = open_with_care(directory, path, flags, mode);
    return fd ? *fd : opened(with_room(real), {flags, false, directory, path});
  };
  const int fd = until_settled(attempt);
  if (fd >= 0 || errno != EWOULDBLOCK) return fd;
  // O_NONBLOCK has met the lease of a process that is placing the file.
  const harl::Gate gate = share_gate({directory, path, 0});
  return gate ? until_settled(attempt) : fd;
}

}  // namespace

HARL_EXPORT int open(const char* path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  const mode_t mode = takes_mode(flags) ? va_arg(rest, mode_t) : 0;
  va_end(rest);
  return open_at(AT_FDCWD, path, flags, mode, [&] { return REAL(open)(path, flags, mode); });
}

HARL_EXPORT int openat(int directory, const char* path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  const mode_t mode = takes_mode(flags) ? va_arg(rest, mode_t) : 0;
  va_end(rest);
  return open_at(directory, path, flags, mode,
                 [&] { return REAL(openat)(directory, path, flags, mode); });
}

// glibc has it from 2.43. Until then programs make the system call, and so does this.
HARL_EXPORT int openat2(int directory, const char* path, const open_how* how, size_t size) {
  ::pthread_testcancel();
  return static_cast<int>(syscall(SYS_openat2, directory, path, how, size));
}

// Takes a descriptor from another process. glibc has it from 2.36.
HARL_EXPORT int pidfd_getfd(int process, int theirs, unsigned flags) noexcept {
  const auto fd = static_cast<int>(REAL(syscall)(SYS_pidfd_getfd, process, theirs, flags));
  if (fd >= 0 && watching_paths()) {
    const int saved = errno;
    received(fd);
    note_sharing(fd);
    errno = saved;
  }
  return fd;
}

HARL_EXPORT int __open_2(const char* path, int flags) {
  if (takes_mode(flags)) __chk_fail();
  return open(path, flags);
}

HARL_EXPORT int __openat_2(int directory, const char* path, int flags) {
  if (takes_mode(flags)) __chk_fail();
  return openat(directory, path, flags);
}

HARL_EXPORT int creat(const char* path, mode_t mode) {
  return open(path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}

HARL_EXPORT int open_by_handle_at(int mount, file_handle* handle, int flags) {
  if (!watching_paths()) return REAL(open_by_handle_at)(mount, handle, flags);
  if ((flags & O_TRUNC) == 0)
    return until_settled(
        [&] { return opened(REAL(open_by_handle_at)(mount, handle, flags), {flags}); });
  const harl::Section section;
  const harl::UniqueFd found(REAL(open_by_handle_at)(mount, handle, O_PATH));
  if (!found) return -1;
  const std::string path = harl::proc_path(found.get());
  const Served<int> fd =
      until_settled([&] { return open_with_care(AT_FDCWD, path.c_str(), flags & ~O_NOFOLLOW, 0); });
  return fd ? *fd : REAL(open_by_handle_at)(mount, handle, flags);
}

HARL_EXPORT int mkostemps(char* pattern, int suffix, int flags) {
  const int fd = REAL(mkostemps)(pattern, suffix, flags);
  return watching_paths() ? opened(fd, {(flags & ~O_ACCMODE) | O_RDWR, true}) : fd;
}

HARL_EXPORT int mkstemp(char* pattern) { return mkostemps(pattern, 0, 0); }
HARL_EXPORT int mkostemp(char* pattern, int flags) { return mkostemps(pattern, 0, flags); }
HARL_EXPORT int mkstemps(char* pattern, int suffix) { return mkostemps(pattern, suffix, 0); }
