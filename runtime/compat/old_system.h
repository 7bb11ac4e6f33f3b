// What the sources use of newer systems, and the headers of glibc 2.28 and Linux 4.18 lack. On such
// a system the build puts this before every C++ file.
#pragma once

#include <dirent.h>
#include <locale.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

// Calls from Linux 5.1 on have one number on all machines.
#ifndef SYS_io_uring_setup
#define SYS_io_uring_setup 425
#endif
#ifndef SYS_close_range
#define SYS_close_range 436
#endif
#ifndef SYS_openat2
#define SYS_openat2 437
#endif
#ifndef SYS_pidfd_getfd
#define SYS_pidfd_getfd 438
#endif
#ifndef CLOSE_RANGE_UNSHARE
#define CLOSE_RANGE_UNSHARE (1U << 1)
#endif

#if !__GLIBC_PREREQ(2, 30)
inline pid_t gettid() noexcept { return static_cast<pid_t>(::syscall(SYS_gettid)); }

inline ssize_t getdents64(int fd, void* entries, size_t size) noexcept {
  return ::syscall(SYS_getdents64, fd, entries, size);
}
#endif

#if !__GLIBC_PREREQ(2, 32)
// The C locale has no message catalogue to load.
inline const char* strerrordesc_np(int code) noexcept {
  static const locale_t plain = ::newlocale(LC_ALL_MASK, "C", nullptr);
  return ::strerror_l(code, plain);
}
#endif

// libharl.so defines these. Other programs get close_range from old_system.cpp.
#if !__GLIBC_PREREQ(2, 34)
extern "C" {
[[gnu::visibility("default")]] int close_range(unsigned first, unsigned last, int flags) noexcept;
[[gnu::visibility("default")]] void closefrom(int first) noexcept;
[[gnu::visibility("default")]] pid_t _Fork() noexcept;
[[gnu::visibility("default")]] int execveat(int directory, const char* path,
                                            char* const arguments[], char* const environment[],
                                            int flags) noexcept;
}
#endif
