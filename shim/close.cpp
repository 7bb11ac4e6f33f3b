// Closing, duplicating and passing descriptors.
#include <fcntl.h>
#include <sched.h>
#include <sys/socket.h>
#include <unistd.h>

#include <climits>
#include <cstring>

#include "runtime/base/addresses.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"
#include "shim/core/small_file.hpp"
#include "shim/core/stream_hooks.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

// Before `fd` is closed. `references` is how many to the description the table and the caller have.
int before_close(int fd, const Ref& description, int references) {
  if (!description || !description->placed()) return 0;
  const Section section;
  const auto flush = [&](PlacedFile& file) { return file.flush(fd); };
  const off_t flushed = description->writable() ? description->with_file(fd, flush).value_or(0) : 0;
  const int error = errno;
  if (description.count() == references) description->finish(fd);
  errno = error;
  return static_cast<int>(flushed);
}

// Runs `change` on descriptors that the library's other threads might be using or about to get.
template <class Change>
int displace(int first, int last, Change change) {
  const bool nested = Section::alone();
  if (!nested) Section::begin_alone();
  int outcome = 0;
  {
    const Section section;
    HeldFd::vacate(first, last);
    outcome = change();
  }
  const int error = errno;
  if (!nested) Section::end_alone();
  errno = error;
  return outcome;
}

template <class Real>
int duplicate_onto(int from, int to, Real real) {
  if (role() == Role::off || from == to || to < 0) return real();
  const Ref source = find(from);
  const Ref replaced = lookup(to);
  if (!source && !replaced && !HeldFd::may_hold(to)) return real();
  if (to >= ::getdtablesize()) return real();  // which fails
  // A stream may be open on `to`.
  if (source && !hook_streams() && source->make_plain(from, Route::handed_over) != 0) return -1;
  const int saved = errno;
  if (replaced && REAL(fcntl)(from, F_GETFD) >= 0) before_close(to, replaced, 2);
  errno = saved;
  return displace(to, to, [&] {
    // The entry goes in first, so that another thread's write never finds a bare pointer there.
    if (source) install(to, source);
    const int outcome = real();
    const int error = errno;
    if (outcome >= 0)
      duplicated(to, source);
    else
      install(to, replaced);
    errno = error;
    return outcome;
  });
}

template <class Real>
int close_many(int first, int last, Real real) {
  if (role() == Role::off || (!any_tracked() && !HeldFd::may_hold(last))) return real();
  return displace(first, last, [&] {
    for (int fd = next_tracked(first); fd >= 0 && fd <= last; fd = next_tracked(fd + 1)) {
      const Ref description = install(fd, {});
      before_close(fd, description, 1);
      ::close(fd);
    }
    HeldFd::vacate(first, last);
    return real();
  });
}

// Before a thread takes a descriptor table of its own. The library knows of only one, which its own
// threads use too, so if there are any others all files must be plain. -1 and errno if they cannot.
int before_parting() {
  constexpr nlink_t kOneThread = 3;  // the directory has two links besides
  if (role() == Role::off) return 0;
  const int saved = errno;
  struct stat threads {};
  const bool alone = REAL(stat)("/proc/self/task", &threads) == 0 && threads.st_nlink <= kOneThread;
  errno = saved;
  return alone ? 0 : keep_all_plain(Route::handed_over);
}

template <class Visit>
void for_each_passed(const msghdr* message, Visit visit) {
  auto* header = const_cast<msghdr*>(message);
  for (cmsghdr* part = CMSG_FIRSTHDR(header); part != nullptr; part = CMSG_NXTHDR(header, part)) {
    const auto before = static_cast<std::size_t>(reinterpret_cast<char*>(part) -
                                                 static_cast<char*>(message->msg_control));
    if (part->cmsg_len > message->msg_controllen - before) return;  // the kernel refuses it
    if (part->cmsg_level != SOL_SOCKET || part->cmsg_type != SCM_RIGHTS) continue;
    for (std::size_t at = 0; CMSG_LEN(at + sizeof(int)) <= part->cmsg_len; at += sizeof(int)) {
      int fd = -1;
      std::memcpy(&fd, CMSG_DATA(part) + at, sizeof fd);
      visit(fd);
    }
  }
}

// There is no telling whether the receiver has the library.
bool fit_to_send(const msghdr* message) {
  bool refused = false;
  if (role() == Role::off || !any_tracked() || !is_readable(message, sizeof *message) ||
      message->msg_controllen > INT_MAX ||
      !is_readable(message->msg_control, message->msg_controllen))
    return true;
  for_each_passed(message, [&](int fd) {
    const Ref description = refused ? Ref() : find(fd);
    if (description) refused = description->make_plain(fd, Route::handed_over) != 0;
  });
  return !refused;
}

void take_passed(const msghdr* message) {
  if (!watching_paths()) return;
  for_each_passed(message, [](int fd) {
    received(fd);
    note_sharing(fd);
  });
}

}  // namespace

HARL_EXPORT int close(int fd) {
  if (role() == Role::off) return REAL(close)(fd);
  if (!lookup(fd)) {
    sampling::forget(fd);
    if (HeldFd::may_hold(fd)) {
      const Section section;
      if (HeldFd::vacate(fd, fd)) return report("", {EBADF, {}});  // the program never had it
    }
    return REAL(close)(fd);
  }
  const std::uint64_t start = monotonic_ns();
  std::optional<Section> section;
  if (const Ref found = lookup(fd); !found || !found->is_only_observed()) section.emplace();
  const int flushed = before_close(fd, lookup(fd), 2);
  const int error = errno;
  const Ref description = install(fd, {});
  if (REAL(close)(fd) != 0) return -1;
  if (description) {
    description->observer.stopwatch.add_wait(
        description->writable() ? Operation::write : Operation::read, start);
  }
  errno = error;
  return flushed;
}

HARL_EXPORT int close_range(unsigned first, unsigned last, int flags) noexcept {
  const auto real = [&] { return REAL(close_range)(first, last, flags); };
  if ((static_cast<unsigned>(flags) & ~CLOSE_RANGE_UNSHARE) != 0 || first > last || first > INT_MAX)
    return real();
  if (flags != 0 && before_parting() != 0) return -1;
  // Nothing may be closed until the table is the thread's own, nor before Linux 5.9, where this
  // fails.
  if (role() != Role::off && (flags != 0 || any_tracked()) &&
      REAL(close_range)(UINT_MAX, UINT_MAX, flags) != 0)
    return -1;
  return close_many(static_cast<int>(first),
                    static_cast<int>(std::min<unsigned>(last, INT_MAX - 1)), real);
}

HARL_EXPORT int unshare(int flags) noexcept {
  return (flags & CLONE_FILES) != 0 && before_parting() != 0 ? -1 : REAL(unshare)(flags);
}

HARL_EXPORT void closefrom(int first) noexcept {
  close_many(std::max(first, 0), INT_MAX - 1, [&] {
    REAL(closefrom)(first);
    return 0;
  });
}

HARL_EXPORT int dup(int fd) noexcept {
  if (role() == Role::off) return REAL(dup)(fd);
  const int twin = with_room([&] { return REAL(dup)(fd); });
  duplicated(twin, find(fd));
  return twin;
}

HARL_EXPORT int dup2(int from, int to) noexcept {
  return duplicate_onto(from, to, [&] { return REAL(dup2)(from, to); });
}

HARL_EXPORT int dup3(int from, int to, int flags) noexcept {
  return duplicate_onto(from, to, [&] { return REAL(dup3)(from, to, flags); });
}

HARL_EXPORT ssize_t sendmsg(int socket, const msghdr* message, int flags) {
  return fit_to_send(message) ? REAL(sendmsg)(socket, message, flags) : -1;
}

HARL_EXPORT int sendmmsg(int socket, mmsghdr* messages, unsigned count, int flags) {
  for (unsigned i = 0; i < std::min<unsigned>(count, IOV_MAX); ++i) {
    if (!fit_to_send(&messages[i].msg_hdr)) return -1;
  }
  return REAL(sendmmsg)(socket, messages, count, flags);
}

HARL_EXPORT ssize_t recvmsg(int socket, msghdr* message, int flags) {
  const ssize_t count = REAL(recvmsg)(socket, message, flags);
  if (count >= 0) take_passed(message);
  return count;
}

HARL_EXPORT int recvmmsg(int socket, mmsghdr* messages, unsigned count, int flags,
                         timespec* timeout) {
  const int filled = REAL(recvmmsg)(socket, messages, count, flags, timeout);
  for (int i = 0; i < filled; ++i) take_passed(&messages[i].msg_hdr);
  return filled;
}
