#include "runtime/copy/original.hpp"

#include <fcntl.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cstring>

#include "runtime/base/clock.hpp"
#include "runtime/device/caches.hpp"
#include "runtime/format/pointer.hpp"

namespace harl {
namespace {

constexpr std::string_view kOriginalName = "the original";
constexpr std::uint64_t kLongestWrite = kHour;

// Writing a page back also write-protects it in all mappings, so the next store there is stamped.
bool write_back(int fd) {
  return ::sync_file_range(
             fd, 0, 0,
             SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER) == 0;
}

// A write is stamped when it begins, and holds the inode's lock to its end. Both calls fail and
// change nothing, but first wait for that lock. The first also waits for writes with O_DIRECT,
// which share it, and the second also works on a read-only mount.
void await_writes(int fd) {
  ::fremovexattr(fd, "harl-no-such-namespace");
  ::lseek(fd, INT64_MAX, SEEK_DATA);
}

}  // namespace

Original::Original(int fd, const FileStatus& status)
    : system_(FileSystem::of(fd, status.st_dev)),
      version_(FileVersion::of(status)),
      accessed_ns_(nanoseconds(status.st_atim)) {}

Status Original::check_times(int fd) const {
  if (!system_.stamps_changes) {
    return fail(ENOTSUP,
                text("it is on ", system_.name, ", where a file's times may not show a change"));
  }
  // Images, archives and object stores make a ctime up from a stored mtime, in whole seconds. Their
  // next version, mounted at the same place, may have the same one.
  struct statvfs mount {};
  if (version_.changed_ns % kSecond != 0 || system_.shared ||
      (system_.stable_inodes && ::fstatvfs(fd, &mount) == 0 && (mount.f_flag & ST_RDONLY) == 0))
    return {};
  return fail(ENOTSUP,
              "it seems to be in an image or an archive, whose times may not show a change");
}

bool Original::is_unchanged(int fd, bool direct) {
  // A server stamps a store through a mapping only when it gets the page.
  if (system_.remote && !write_back(fd)) return false;
  // Where a read may pass the kernel's caches by, so must this. On one machine, only a change
  // behind the mount gets past them, and it is enough to look for that once in a millisecond.
  bool asks_server = system_.shared && (direct || !system_.takes_advice);
  if (!asks_server && !system_.takes_advice) {
    const std::uint64_t now = monotonic_ns();
    asks_server = now - asked_server_at_.load() > kSecond / 1000;
    if (asks_server) asked_server_at_.store(now);
  }
  const Result<FileStatus> status = status_of(fd, asks_server ? AT_STATX_FORCE_SYNC : 0);
  return status && FileVersion::of(*status) == version_;
}

// A change within the same tick of the file system's clock would leave the same times. A second
// more allows for a server whose clock is behind this node's.
std::uint64_t Original::settled_at() const {
  if (system_.has_hidden_cache) return version_.changed_ns + 3 * kSecond;
  if (version_.changed_ns % kSecond == 0) return version_.changed_ns + 2 * kSecond;
  return version_.changed_ns + (system_.shared ? kSecond : kSecond / 10);
}

// Afterwards, whatever has changed the file under the present times is over, and can be read.
Status Original::quiesce(int fd) const {
  if (!write_back(fd)) return fail_errno("sync", kOriginalName);
  if (!system_.remote && tick_ns() < version_.changed_ns + kLongestWrite) await_writes(fd);
  return refresh(system_, fd, Fresh::data_untouched, kOriginalName);
}

// An open does not look at the head of a file that has a copy. `known` are its first bytes.
Status Original::check_head(int fd, std::string_view known) {
  if (has_sound_head_.load()) return {};
  alignas(512) std::array<char, 2 * kKiB> head;
  static_assert(head.size() >= kPointerSize);
  if (known.size() < std::min<std::uint64_t>(version_.size, kPointerSize))
    known = {head.data(), static_cast<std::size_t>(
                              std::max<ssize_t>(::pread(fd, head.data(), head.size(), 0), 0))};
  if (resembles_pointer(known)) return fail(EIO, "it is what is left of a placed file's pointer");
  has_sound_head_.store(true);
  return {};
}

Status Original::fetch(int fd, const Remap& remap, const Blocks& blocks, bool direct) {
  if (!is_quiet_.load()) HARL_TRY(quiesce(fd));
  is_quiet_.store(true);
  SubRequest request;
  std::string_view head;
  for (Piece rest : pieces_of(blocks)) {
    while (rest.length > 0) {
      const Range place = remap.unpack(rest.offset);
      const std::size_t length = std::min(place.length, rest.length);
      const std::size_t inside =
          std::min(length, version_.size - std::min(version_.size, place.offset));
      // O_DIRECT takes only whole blocks, also at the end of the file.
      if (inside > 0)
        request.add(place.offset, {place.offset, rest.data, direct ? length : inside});
      if (place.offset == 0) head = {rest.data, inside};
      std::memset(rest.data + inside, 0, length - inside);
      rest = {rest.offset + length, rest.data + length, rest.length - length};
    }
  }
  const SubRequest::Outcome outcome = request.run(Direction::read, fd, direct);
  if (outcome.error != 0) return fail(outcome.error);
  if ((outcome.past_end && !direct) || !is_unchanged(fd, direct))
    return fail(ESTALE, "it changed while it was being copied");
  return check_head(fd, head);
}

void Original::mark_as_read(int fd) {
  const std::uint64_t now = tick_ns();
  if (now < accessed_ns_.load() + 24 * kHour) return;
  accessed_ns_.store(now);
  // At the end of the file, where it costs no transfer.
  char none = 0;
  [[maybe_unused]] const ssize_t count = ::pread(fd, &none, 1, static_cast<off_t>(version_.size));
}

}  // namespace harl
