// An open reads a plain file's first bytes, to be sure that it is no damaged pointer. For a small
// file that doubles the reads. So once a process has opened many, the check waits for the
// descriptor's first use, and a read of those bytes serves for it. Such a read fails in place of
// the open.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <array>
#include <atomic>
#include <cstdint>

namespace harl::shim {

struct Call;

namespace late_check {

// By descriptor: the file's size while the check is due, or else 0. One that outlives its
// descriptor does no harm.
inline constinit std::array<std::atomic<std::uint32_t>, 256> due_sizes = {};

inline bool is_due(int fd) {
  return static_cast<unsigned>(fd) < due_sizes.size() &&
         due_sizes[static_cast<unsigned>(fd)].load(std::memory_order_acquire) != 0;
}
inline void forget(int fd) {
  if (is_due(fd)) due_sizes[static_cast<unsigned>(fd)].store(0, std::memory_order_release);
}

// Whether a descriptor with these flags only reads, and through the page cache.
inline bool just_reads(int flags) { return (flags & (O_ACCMODE | O_TRUNC | O_DIRECT)) == O_RDONLY; }

// Counts a managed file that has just been opened, and says whether its check may wait. That of one
// which `is_copied` always does, since its first read would cost a disk a second seek.
bool may_wait(int fd, int flags, const struct stat& status, bool is_copied = false);
// Requires that, and that the descriptor table is up to date.
void postpone(int fd, const struct stat& status);

// Makes the check if it is due. If that fails, the descriptor is served like an inherited one.
void settle(int fd);
void settle_all();

// After a read of `count` bytes while the check was due. False if the read has been taken back, and
// must be made again.
bool accepts(const Call& call, ssize_t count);

}  // namespace late_check
}  // namespace harl::shim
