// Truncating, allocating, syncing and advising.
#include <fcntl.h>
#include <unistd.h>

#include "runtime/mover/mover.hpp"
#include "shim/core/borrowing.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/small_file.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

// The logical file's own file system says how large a file may be.
Status check_growth(PlacedFile& file, int fd, off_t size) {
  if (static_cast<std::uint64_t>(size) <= file.times().attributes(fd).value_or(Attributes()).size)
    return {};
  if (beyond_size_limit(static_cast<std::uint64_t>(size))) return fail(EFBIG);
  return {};
}

Status resize(PlacedFile& file, int fd, off_t size) {
  HARL_TRY(check_growth(file, fd, size));
  HARL_TRY(file.truncate(fd, static_cast<std::uint64_t>(size)));
  move_back_if_small(file, fd, static_cast<std::uint64_t>(size));
  return {};
}

// Whether the kernel knows the mode, and allows it on this descriptor. It checks that before it
// finds that the range is too large.
bool kernel_allows(int fd, int mode) {
  const int saved = errno;
  const bool allows = REAL(fallocate)(fd, mode, kMaxOffset, kMaxOffset) != 0 && errno == EFBIG;
  errno = saved;
  return allows;
}

Served<int> allocate(int fd, int mode, off_t offset, off_t length) {
  const Ref description = find(fd);
  if (!description || !description->writable() || offset < 0 || length <= 0) return std::nullopt;
  const int action = mode & ~FALLOC_FL_KEEP_SIZE;
  if (action != 0 && action != FALLOC_FL_ZERO_RANGE &&
      mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)) {
    // Shifting data has no meaning across stripes, and what a newer mode does is not known here.
    const bool failed = description->placed() && kernel_allows(fd, mode) &&
                        description->make_plain(fd, Route::handed_over) != 0;
    return failed ? Served<int>(-1) : std::nullopt;
  }
  return description->with_file(fd, [&](PlacedFile& file) -> Status {
    off_t end = 0;
    if (__builtin_add_overflow(offset, length, &end)) return fail(EFBIG);
    if ((mode & FALLOC_FL_KEEP_SIZE) == 0) HARL_TRY(check_growth(file, fd, end));
    return file.allocate(fd, mode,
                         {static_cast<std::uint64_t>(offset), static_cast<std::uint64_t>(length)});
  });
}

template <class Real>
int sync_data(int fd, bool data_only, Real real) {
  const Ref description = find(fd);
  if (!description) return real();
  const std::uint64_t start = session::TracedFile::now();
  if (description->with_file(fd, [&](PlacedFile& file) { return file.sync(fd, data_only); }) == -1)
    return -1;
  const int outcome = real();
  ++syncs_made;
  description->observer.after_sync(fd, start);
  return outcome;
}

// The kernel checks the arguments on the pointer; then each device gets its share of the range.
int pass_on(int fd, off_t offset, off_t length, RangeJob call) {
  return on_placed(
      fd,
      [&](PlacedFile& file) -> Status {
        HARL_TRY(file.state().ticket(fd));
        return on_range(file.backing(),
                        {static_cast<std::uint64_t>(offset),
                         length == 0 ? kMaxOffset : static_cast<std::uint64_t>(length)},
                        call);
      },
      [] { return 0; });
}

}  // namespace

HARL_EXPORT int ftruncate(int fd, off_t size) noexcept {
  const auto real = [&] { return REAL(ftruncate)(fd, size); };
  if (const Ref description = find(fd); !description || !description->writable() || size < 0)
    return real();
  return on_placed(
      fd, [&](PlacedFile& file) { return resize(file, fd, size); }, real);
}

HARL_EXPORT int truncate(const char* path, off_t size) noexcept {
  const Target target = Target::followed(path);
  if (restore_for_borrower(target) != 0) return -1;
  const Gate gate = share_gate(target);  // so that a plain file is not placed under the call
  if (size < 0 || !target.may_be_placed()) return REAL(truncate)(path, size);
  const Served<int> served = with_placed(target, [&](PlacedFile& file, int fd) -> Status {
    if (::eaccess(path, W_OK) != 0) return fail(errno);
    if (file.state().standing() != Standing::owner)
      return (size == 0 ? start_over(fd, nullptr) : restore(fd)).and_then([] {
        return Status(fail(kMoved));
      });
    return resize(file, fd, size);
  });
  return served ? *served : REAL(truncate)(path, size);
}

HARL_EXPORT int fallocate(int fd, int mode, off_t offset, off_t length) {
  const Ref held = find(fd);  // so that a small file does not move out under the call
  const Served<int> served = allocate(fd, mode, offset, length);
  return served ? *served : REAL(fallocate)(fd, mode, offset, length);
}

HARL_EXPORT int posix_fallocate(int fd, off_t offset, off_t length) {
  const int saved = errno;
  const Ref held = find(fd);
  const Served<int> served = allocate(fd, 0, offset, length);
  if (!served) return REAL(posix_fallocate)(fd, offset, length);
  return *served == 0 ? 0 : std::exchange(errno, saved);
}

HARL_EXPORT int fsync(int fd) {
  return sync_data(fd, false, [&] { return REAL(fsync)(fd); });
}

HARL_EXPORT int fdatasync(int fd) {
  return sync_data(fd, true, [&] { return REAL(fdatasync)(fd); });
}

// The placed files of this file system may have their data on any other.
HARL_EXPORT int syncfs(int fd) noexcept {
  if (watching_paths()) ::sync();
  return REAL(syncfs)(fd);
}

HARL_EXPORT int sync_file_range(int fd, off_t offset, off_t length, unsigned flags) {
  if (REAL(sync_file_range)(fd, offset, length, flags) != 0) return -1;
  return pass_on(fd, offset, length, [&](int backing, off_t from, off_t bytes) {
    return REAL(sync_file_range)(backing, from, bytes, flags);
  });
}

HARL_EXPORT int posix_fadvise(int fd, off_t offset, off_t length, int advice) noexcept {
  const int refused = REAL(posix_fadvise)(fd, offset, length, advice);
  if (refused != 0 || offset < 0) return refused;
  const int saved = errno;
  pass_on(fd, offset, length, [&](int backing, off_t from, off_t bytes) {
    REAL(posix_fadvise)(backing, from, bytes, advice);
    return 0;
  });
  errno = saved;
  return 0;
}

HARL_EXPORT ssize_t readahead(int fd, off_t offset, size_t count) noexcept {
  if (REAL(readahead)(fd, offset, count) != 0) return -1;
  return pass_on(fd, offset, static_cast<off_t>(count), [](int backing, off_t from, off_t bytes) {
    return static_cast<int>(REAL(readahead)(backing, from, static_cast<size_t>(bytes)));
  });
}
