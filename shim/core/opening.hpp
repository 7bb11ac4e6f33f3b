// What happens when a program gets a descriptor: placing, attaching, tracing.
#pragma once

#include "shim/core/descriptors.hpp"

namespace harl::shim {

// An errno of the two functions below: between the kernel's open and our attaching, another process
// deleted or replaced the file and freed its data.
inline constexpr int kVanished = 4095;
inline constexpr int kMostAttempts = 64;

// Whether the error may be due to that.
bool has_vanished(int fd, const Error& error);

// When this thread's open began, on the monotonic clock; 0 once that has been counted.
[[gnu::tls_model("initial-exec")]] inline constinit thread_local std::uint64_t open_began;

// Runs `open` again while that happens, as if the call had come a moment later.
template <class Open>
auto until_settled(Open open) {
  const int saved = errno;
  for (int attempt = 1;; ++attempt) {
    open_began = monotonic_ns();
    const auto outcome = open();
    open_began = 0;
    if (errno != kVanished || saved == kVanished) return outcome;
    errno = attempt < kMostAttempts ? saved : EIO;
    if (attempt == kMostAttempts) return outcome;
  }
}

// Opens a file that may be written, if it is managed or may be placed. libc must not open those:
// O_TRUNC would cut off the pointer.
Served<int> open_with_care(int directory, const char* path, int flags, mode_t mode);

struct OpenedAs {
  int flags = 0;
  bool just_made = false;
  int directory = -1;  // with the path, the name that the program gave, if it is known
  const char* path = nullptr;
};

// Looks at a descriptor that libc has just opened. Returns it, or closes it and
// returns -1. Only a file that is `just_made` may be placed now.
int opened(int fd, const OpenedAs& how);

// The same for one that cannot be taken back, whose calls then fail instead. Without `managed`,
// only a placed file is tracked, and the workspace is not looked for.
void received(int fd, bool managed = true);

// Runs `open` again for as long as it lacks a descriptor that the library can spare.
template <class Open>
int with_room(Open open) {
  for (;;) {
    const int fd = open();
    if (fd >= 0 || errno != EMFILE || !HeldFd::may_hold(0x7ffffffe) || Section::alone()) return fd;
    const Section section;
    if (!HeldFd::give_one_back(HeldFd::kReserve)) return fd;
  }
}

// Gives `fd` the description of its twin, and returns what it had.
Ref duplicated(int fd, const Ref& description);

// For a route that may reach any descriptor without passing a wrapper, as io_uring does. From now
// on every file that is opened is made plain. -1 and errno if one that is open now cannot be.
int keep_all_plain(Route route = Route::io_uring);

// A child that shares the descriptors but not the memory changes them unseen, so it is such a
// route.
int before_clone(std::uint64_t flags);

}  // namespace harl::shim
