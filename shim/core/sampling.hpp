// Looking at a file costs about as much as reading or writing a small one in the page cache. So a
// thread that reads or makes a long row of small files that stay plain and untraced has only a
// sample of them looked at.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "runtime/workspace/plan.hpp"
#include "shim/core/call.hpp"

namespace harl::shim::sampling {

// Whether the library may ignore this new descriptor. Never true of a pointer; what is left of one
// meets the late check. Needs no Section, and may change errno.
bool leaves_out(int fd, int flags);

// Makes the open if it is of a new file that may be ignored while it is small.
Served<int> open_unseen(int directory, const char* path, int flags, mode_t mode);

// By descriptor: how many bytes it may still write unseen, or else 0.
inline constinit std::array<std::atomic<std::uint32_t>, 256> unseen_room = {};

inline bool is_unseen(int fd) {
  return static_cast<unsigned>(fd) < unseen_room.size() &&
         unseen_room[static_cast<unsigned>(fd)].load(std::memory_order_relaxed) != 0;
}
inline void forget(int fd) {
  if (is_unseen(fd)) unseen_room[static_cast<unsigned>(fd)].store(0, std::memory_order_relaxed);
}

// Whether the descriptor is unseen and this write keeps its file small. If so, counts the write.
inline bool stays_unseen(int fd, std::size_t bytes, off_t offset) {
  if (!is_unseen(fd) || std::cmp_greater_equal(offset, kSmallFile)) return false;
  std::atomic<std::uint32_t>& room = unseen_room[static_cast<unsigned>(fd)];
  std::uint32_t left = room.load(std::memory_order_relaxed);
  return bytes < left &&
         room.compare_exchange_strong(left, left - static_cast<std::uint32_t>(bytes));
}

// For any other use of an unseen descriptor: looks at the file after all.
void look_now(int fd);

// Notes a file that has been looked at, and whether the library may ignore others like it. Returns
// how many files its time stands for.
std::uint32_t note(int flags, std::uint64_t size, bool is_new, bool may_ignore);

}  // namespace harl::shim::sampling
