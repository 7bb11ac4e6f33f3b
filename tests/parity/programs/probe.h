// A probe prints what each call returns. The run without the library says what is right.
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

// For older systems.
#ifndef SYS_clone3
#define SYS_clone3 435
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
#if !__GLIBC_PREREQ(2, 34)
#define close_range(first, last, flags) syscall(SYS_close_range, first, last, flags)
#define closefrom(first) close_range(first, ~0U, 0)
#define CLOSE_RANGE_UNSHARE 2
#endif

// A call that succeeds must leave errno alone too: programs do look.
#define SHOW(call) (errno = 0, show(#call, (long)(call)))
#define MUST(condition) ((condition) ? (void)0 : give_up(#condition))
#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { kSize = 20000 };

static char data[1 << 20] __attribute__((aligned(4096)));
static char got[1 << 20] __attribute__((aligned(4096)));

static inline long show(const char* call, long result) {
  printf("%s = %ld, errno %d\n", call, result, errno);
  fflush(stdout);
  return result;
}

static inline void give_up(const char* condition) {
  fprintf(stderr, "not so: %s (%s)\n", condition, strerror(errno));
  _exit(1);
}

static inline long digest(const char* bytes, size_t count) {
  unsigned sum = 0;
  for (size_t i = 0; i < count; ++i) sum = sum * 31 + (unsigned char)bytes[i];
  return sum;
}

static inline long size_of(int fd) {
  struct stat status;
  return fstat(fd, &status) == 0 ? status.st_size : -1;
}

static inline long contents(int fd) {
  const ssize_t count = pread(fd, got, sizeof got, 0);
  return count < 0 ? -1 : digest(got, count);
}

// A new file of kSize bytes, open for both, at position 0.
static inline int filled(const char* name) {
  const int fd = open(name, O_RDWR | O_CREAT | O_TRUNC, 0644);
  MUST(pwrite(fd, data, kSize, 0) == kSize);
  return fd;
}

static inline int status_of(pid_t child) {
  int status = -1;
  MUST(waitpid(child, &status, 0) == child);
  return status;
}

struct Case {
  const char* name;
  void (*run)(void);
};

static inline int run_case(const struct Case* cases, size_t count, const char* name) {
  for (size_t i = 0; i < sizeof data; ++i) data[i] = (char)('a' + (i * 7 + i / 251) % 26);
  for (size_t i = 0; i < count && name != NULL; ++i) {
    if (strcmp(cases[i].name, name) != 0) continue;
    cases[i].run();
    return 0;
  }
  return 2;
}
