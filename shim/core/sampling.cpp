#include "shim/core/sampling.hpp"

#include <algorithm>
#include <utility>

#include "shim/core/intent.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"
#include "shim/core/screening.hpp"

namespace harl::shim::sampling {
namespace {

constexpr std::uint32_t kLongRow = 16;
// The gap between two samples is at most a quarter of the row so far. That bounds both the error of
// the sum, and how many files of another kind can pass unnoticed.
constexpr std::uint32_t kFilesForEachLeftOut = 4;
// With its sample a prime, so as not to keep step with the program's loop.
constexpr std::uint32_t kLongestGap = 126;

struct Row {
  std::uint32_t length = 0;
  std::uint32_t left_out = 0;  // since the last sample

  [[nodiscard]] bool may_leave_out() const {
    return length >= kLongRow && left_out < length / kFilesForEachLeftOut;
  }

  std::uint32_t note(bool may_ignore) {
    const std::uint32_t files = 1 + std::exchange(left_out, 0);
    length = may_ignore ? std::min(length + files, kLongestGap * kFilesForEachLeftOut) : 0;
    return may_ignore ? files : 1;
  }
};

[[gnu::tls_model("initial-exec")]] constinit thread_local Row read_files;
[[gnu::tls_model("initial-exec")]] constinit thread_local Row new_files;
[[gnu::tls_model("initial-exec")]] constinit thread_local Screening screening;

bool is_missing(int directory, const char* path) {
  const int saved = errno;
  struct stat status {};
  const bool missing =
      REAL(fstatat)(directory, path, &status, AT_SYMLINK_NOFOLLOW) != 0 && errno == ENOENT;
  errno = saved;
  return missing;
}

// For a file that another process has made just before this one's open, which has not truncated it.
int finish_open(int fd, int flags) {
  fd = opened(fd, {flags & ~O_TRUNC});
  if (fd < 0 || (flags & O_TRUNC) == 0 || ::ftruncate(fd, 0) == 0) return fd;
  const int error = errno;
  ::close(fd);
  return report("", {error, {}});
}

}  // namespace

bool leaves_out(int fd, int flags) {
  if (!read_files.may_leave_out() || !late_check::just_reads(flags)) return false;
  struct stat status {};
  if (REAL(fstat)(fd, &status) != 0 || !S_ISREG(status.st_mode) ||
      !late_check::may_wait(fd, flags, status))
    return false;
  late_check::postpone(fd, status);
  ++read_files.left_out;
  return true;
}

// A new file cannot be a pointer.
Served<int> open_unseen(int directory, const char* path, int flags, mode_t mode) {
  const bool is_exclusive = (flags & O_EXCL) != 0;
  if (!new_files.may_leave_out() || (flags & O_CREAT) == 0 || !writes(flags)) return std::nullopt;
  if (!is_exclusive && (!is_missing(directory, path) || screening.may_be_placed(directory, path)))
    return std::nullopt;
  const int fd = with_room([&] { return REAL(openat)(directory, path, flags & ~O_TRUNC, mode); });
  if (fd < 0) return fd;
  // Only now is the name known to be readable. The file can still be placed, as one of mkstemp is.
  if (is_exclusive && screening.may_be_placed(directory, path))
    return opened(fd, {flags & ~O_TRUNC, true, directory, path});
  if (struct stat status{}; !is_exclusive && REAL(fstat)(fd, &status) == 0 && status.st_size > 0)
    return finish_open(fd, flags);
  if (fd <= STDERR_FILENO || std::cmp_greater_equal(fd, unseen_room.size())) {
    received(fd);
    return fd;
  }
  install(fd, {});
  unseen_room[static_cast<unsigned>(fd)].store(kSmallFile, std::memory_order_relaxed);
  ++new_files.left_out;
  return fd;
}

void look_now(int fd) {
  new_files = {};
  received(fd);
}

std::uint32_t note(int flags, std::uint64_t size, bool is_new, bool may_ignore) {
  if (size > kSmallFile) return 1;
  if (!is_new) return late_check::just_reads(flags) ? read_files.note(may_ignore) : 1;
  if (may_ignore) screening.renew();
  return new_files.note(may_ignore);
}

}  // namespace harl::shim::sampling
