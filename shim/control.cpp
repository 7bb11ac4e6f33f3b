// fcntl and locks. The kernel keeps the locks, on the pointer.
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cstdarg>

#include "runtime/base/addresses.hpp"
#include "runtime/file/reopen.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

// Before the first lock, any private descriptor that another thread has on the file must be closed.
void prepare_for_lock() {
  if (record_locks_expected() || Section::alone()) return expect_record_locks(true);
  Section::begin_alone();
  expect_record_locks(true);
  Section::end_alone();
}

// As on NFS and its like, a lock carries data with it from one node to the next.
template <class Real>
int around_lock(int fd, bool takes, Real real) {
  const auto nothing = [] { return 0; };
  // Any change of a lock may let another node in, for it may turn a write lock into a read lock.
  const int published = on_placed(
      fd, [](PlacedFile& file) { return file.syncer().publish(); }, nothing);
  if (published != 0 && takes) return -1;
  const int outcome = real();
  if (outcome != 0 || !takes) return outcome;
  on_placed(
      fd,
      [](PlacedFile& file) {
        file.syncer().after_lock();
        return Status();
      },
      nothing);
  return 0;
}

// On a placed file, the kernel would count from the end of the pointer.
int lock_tracked(int fd, Description& description, int command, struct flock* range) {
  if (range->l_whence != SEEK_END) return REAL(fcntl)(fd, command, range);
  const Served<off_t> size =
      description.with_file(fd, [&](PlacedFile& file) { return file.size().get(fd); });
  if (!size) return REAL(fcntl)(fd, command, range);
  if (*size < 0) return -1;
  struct flock absolute = *range;
  absolute.l_whence = SEEK_SET;
  if (__builtin_add_overflow(range->l_start, *size, &absolute.l_start))
    return report("", {EOVERFLOW, {}});
  const int outcome = REAL(fcntl)(fd, command, &absolute);
  if (outcome == 0 && (command == F_GETLK || command == F_OFD_GETLK)) {
    if (absolute.l_type == F_UNLCK)
      range->l_type = F_UNLCK;
    else
      *range = absolute;
  }
  return outcome;
}

int lock(int fd, int command, struct flock* range) {
  if (command == F_SETLK || command == F_SETLKW) prepare_for_lock();
  const Ref description = find(fd);
  const bool asks = command == F_GETLK || command == F_OFD_GETLK;
  if (!description ||
      !(asks ? is_writable(range, sizeof *range) : is_readable(range, sizeof *range)))
    return REAL(fcntl)(fd, command, range);
  if (asks) return lock_tracked(fd, *description, command, range);
  return around_lock(fd, range->l_type != F_UNLCK,
                     [&] { return lock_tracked(fd, *description, command, range); });
}

}  // namespace

HARL_EXPORT int fcntl(int fd, int command, ...) {
  va_list rest;
  va_start(rest, command);
  void* argument = va_arg(rest, void*);
  va_end(rest);
  const auto real = [&] { return REAL(fcntl)(fd, command, argument); };
  if (role() == Role::off) return real();
  switch (command) {
    case F_DUPFD:
    case F_DUPFD_CLOEXEC: {
      const int twin = with_room(real);
      duplicated(twin, find(fd));
      return twin;
    }
    case F_GETFD:
    case F_SETFD:
    case F_GETFL:
      // A shell asks whether a number is free before it saves and restores it around a redirection.
      if (HeldFd::may_hold(fd)) {
        const Section section;
        if (HeldFd::vacate(fd, fd)) return report("", {EBADF, {}});
      }
      return real();
    case F_SETFL: {
      const int outcome = real();
      if (const Ref description = lookup(fd)) description->note_flags(REAL(fcntl)(fd, F_GETFL));
      return outcome;
    }
    case F_SETLEASE:
      // Any look at a pointer opens it, which would break the lease and wait for its holder.
      if (const Ref description = find(fd);
          description && description->make_plain(fd, Route::handed_over) != 0)
        return -1;
      return real();
    case F_GETLK:
    case F_OFD_GETLK:
    case F_SETLK:
    case F_SETLKW:
    case F_OFD_SETLK:
    case F_OFD_SETLKW:
      return lock(fd, command, static_cast<struct flock*>(argument));
    default:
      return real();
  }
}

HARL_EXPORT int lockf(int fd, int command, off_t length) {
  if (role() != Role::off) prepare_for_lock();
  return around_lock(fd, command == F_LOCK || command == F_TLOCK,
                     [&] { return REAL(lockf)(fd, command, length); });
}

HARL_EXPORT int flock(int fd, int operation) noexcept {
  return around_lock(fd, (operation & LOCK_UN) == 0, [&] { return REAL(flock)(fd, operation); });
}
