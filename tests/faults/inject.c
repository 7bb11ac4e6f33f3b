// A preload library that makes file system calls fail. It goes after libharl.so in LD_PRELOAD.
//
//   FAULT_UNDER  only calls on paths under this directory are steps
//   FAULT_KIND   kill, short, EINTR, EIO, ENOSPC, log (which prints "step CLASS PATH") or
//                pause (which prints "step CLASS FD PATH" and stops the process before the call)
//   FAULT_CALLS  the classes that are steps: create open read write resize sync name attribute,
//                and flush, which is syncfs
//   FAULT_AT     strike at this step alone, and not at every one
//   FAULT_FULL   a device directory whose data files get ENOSPC past FAULT_ROOM bytes
//   FAULT_THREADS  1 allows threads even with FAULT_AT or pause
#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

// NOLINTBEGIN(bugprone-macro-parentheses)
#define NEXT(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
#define ALSO(other, name) extern __typeof__(other) other __attribute__((alias(#name)))
// NOLINTEND(bugprone-macro-parentheses)

enum { kPage = 4096 };
typedef char Path[2 * PATH_MAX];

static const char* setting(const char* name) {
  const char* value = getenv(name);
  return value != NULL ? value : "";
}

static long number(const char* name) { return strtol(setting(name), NULL, 10); }
static bool kind_is(const char* kind) { return strcmp(setting("FAULT_KIND"), kind) == 0; }

static bool within(const char* path, const char* directory) {
  const size_t length = strlen(directory);
  return length > 0 && strncmp(path, directory, length) == 0 &&
         (path[length] == '/' || path[length] == '\0');
}

static const char* resolve(Path into, int directory, const char* name) {
  if (name[0] == '/') return name;
  char link[64] = "/proc/thread-self/cwd";
  if (directory != AT_FDCWD) snprintf(link, sizeof link, "/proc/thread-self/fd/%d", directory);
  ssize_t length = readlink(link, into, PATH_MAX);
  if (length < 0) length = 0;
  snprintf(into + length, PATH_MAX, "%s%s", name[0] != '\0' ? "/" : "", name);
  return into;
}

// Counts a step, and says whether the fault falls on it.
static bool strikes(const char* class, const char* path) {
  static atomic_long steps;
  static _Thread_local bool interrupted;
  if (!within(path, setting("FAULT_UNDER")) || strstr(path, "/.harl/") != NULL ||
      strstr(setting("FAULT_CALLS"), class) == NULL) {
    return false;
  }
  if (kind_is("log")) {
    Path line;
    const int length = snprintf(line, sizeof line, "step %s %s\n", class, path);
    return NEXT(write)(STDERR_FILENO, line, (size_t)length) < 0;
  }
  if (number("FAULT_AT") > 0) return ++steps == number("FAULT_AT");
  if (kind_is("EINTR")) return interrupted = !interrupted;  // so that a retry gets through
  return true;
}

static void pause_before(const char* class, int fd, const char* path) {
  Path line;
  const int length = snprintf(line, sizeof line, "step %s %d %s\n", class, fd, path);
  if (NEXT(write)(STDERR_FILENO, line, (size_t)length) == length) raise(SIGSTOP);
}

// Sets errno if the call is to fail.
static bool fails(const char* class, int directory, const char* name) {
  Path buffer;
  const char* path = resolve(buffer, directory, name);
  if (kind_is("short") || !strikes(class, path)) return false;
  if (kind_is("pause")) return pause_before(class, directory, path), false;
  if (kind_is("kill")) raise(SIGKILL);
  if (number("FAULT_AT") > 0) NEXT(write)(STDERR_FILENO, "struck\n", 7);
  errno = kind_is("EINTR") ? EINTR : kind_is("ENOSPC") ? ENOSPC : EIO;
  return true;
}

static size_t total(const struct iovec* vectors, int count) {
  size_t bytes = 0;
  for (int i = 0; i < count; ++i) bytes += vectors[i].iov_len;
  return bytes;
}

static ssize_t move_at_most(size_t limit, bool writes, int fd, const struct iovec* vectors,
                            int count, off_t offset) {
  struct iovec kept[IOV_MAX];
  int used = 0;
  for (; used < count && used < IOV_MAX && limit > 0; ++used) {
    kept[used] = vectors[used];
    if (kept[used].iov_len > limit) kept[used].iov_len = limit;
    limit -= kept[used].iov_len;
  }
  return (writes ? NEXT(pwritev) : NEXT(preadv))(fd, kept, used, offset);
}

static ssize_t transfer(bool writes, int fd, const struct iovec* vectors, int count, off_t offset) {
  const char* class = writes ? "write" : "read";
  if (fails(class, fd, "")) return -1;
  Path buffer;
  const char* path = resolve(buffer, fd, "");
  size_t limit = total(vectors, count);
  if (writes && within(path, setting("FAULT_FULL")) && strstr(path, ".data") != NULL) {
    const off_t room = number("FAULT_ROOM") - offset;
    if (room <= 0) return errno = ENOSPC, -1;
    if (limit > (size_t)room) limit = (size_t)room;
  }
  if (kind_is("short") && strikes(class, path)) limit = limit / 3 + (limit > 0);
  // The kernel looks for a fatal signal between pages, so a long write is two steps.
  if (kind_is("kill") && limit >= 2 * (size_t)kPage && strikes(class, path)) {
    move_at_most(limit / 2 / kPage * kPage, writes, fd, vectors, count, offset);
    raise(SIGKILL);
  }
  return move_at_most(limit, writes, fd, vectors, count, offset);
}

ssize_t pwritev(int fd, const struct iovec* vectors, int count, off_t offset) {
  return transfer(true, fd, vectors, count, offset);
}
ssize_t preadv(int fd, const struct iovec* vectors, int count, off_t offset) {
  return transfer(false, fd, vectors, count, offset);
}
// Faults are in the devices, so nothing counts as cached.
ssize_t preadv2(int fd, const struct iovec* vectors, int count, off_t offset, int flags) {
  if ((flags & RWF_NOWAIT) != 0) return errno = EAGAIN, -1;
  return NEXT(preadv2)(fd, vectors, count, offset, flags);
}
ssize_t pwrite(int fd, const void* bytes, size_t size, off_t offset) {
  return transfer(true, fd, &(struct iovec){(void*)bytes, size}, 1, offset);
}
ssize_t pread(int fd, void* bytes, size_t size, off_t offset) {
  return transfer(false, fd, &(struct iovec){bytes, size}, 1, offset);
}

static int open_in(int directory, const char* path, int flags, va_list rest) {
  const bool creates = (flags & O_CREAT) != 0 || (flags & O_TMPFILE) == O_TMPFILE;
  const mode_t mode = creates ? va_arg(rest, mode_t) : 0;
  if (fails(creates ? "create" : "open", directory, path)) return -1;
  return NEXT(openat)(directory, path, flags, mode);
}

int openat(int directory, const char* path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  const int fd = open_in(directory, path, flags, rest);
  va_end(rest);
  return fd;
}

int open(const char* path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  const int fd = open_in(AT_FDCWD, path, flags, rest);
  va_end(rest);
  return fd;
}

int ftruncate(int fd, off_t size) {
  return fails("resize", fd, "") ? -1 : NEXT(ftruncate)(fd, size);
}
int fallocate(int fd, int mode, off_t offset, off_t size) {
  return fails("resize", fd, "") ? -1 : NEXT(fallocate)(fd, mode, offset, size);
}
int fsync(int fd) { return fails("sync", fd, "") ? -1 : NEXT(fsync)(fd); }
int fdatasync(int fd) { return fails("sync", fd, "") ? -1 : NEXT(fdatasync)(fd); }
int syncfs(int fd) { return fails("flush", fd, "") ? -1 : NEXT(syncfs)(fd); }
int mkdir(const char* path, mode_t mode) {
  return fails("name", AT_FDCWD, path) ? -1 : NEXT(mkdir)(path, mode);
}
int unlink(const char* path) { return fails("name", AT_FDCWD, path) ? -1 : NEXT(unlink)(path); }
int rename(const char* from, const char* to) {
  return fails("name", AT_FDCWD, to) ? -1 : NEXT(rename)(from, to);
}
int mkdirat(int directory, const char* path, mode_t mode) {
  return fails("name", directory, path) ? -1 : NEXT(mkdirat)(directory, path, mode);
}
int unlinkat(int directory, const char* path, int flags) {
  return fails("name", directory, path) ? -1 : NEXT(unlinkat)(directory, path, flags);
}
int renameat(int source, const char* from, int target, const char* to) {
  return fails("name", target, to) ? -1 : NEXT(renameat)(source, from, target, to);
}
int renameat2(int source, const char* from, int target, const char* to, unsigned flags) {
  return fails("name", target, to) ? -1 : NEXT(renameat2)(source, from, target, to, flags);
}
int link(const char* from, const char* to) {
  return fails("name", AT_FDCWD, to) ? -1 : NEXT(link)(from, to);
}
int linkat(int source, const char* from, int target, const char* to, int flags) {
  return fails("name", target, to) ? -1 : NEXT(linkat)(source, from, target, to, flags);
}
int fchmod(int fd, mode_t mode) { return fails("attribute", fd, "") ? -1 : NEXT(fchmod)(fd, mode); }
int futimens(int fd, const struct timespec times[2]) {
  return fails("attribute", fd, "") ? -1 : NEXT(futimens)(fd, times);
}

// Without threads the runtime makes its sub-requests in turn, so step N is the same on every run.
int pthread_create(pthread_t* thread, const pthread_attr_t* attributes, void* (*body)(void*),
                   void* argument) {
  if ((number("FAULT_AT") > 0 || kind_is("pause")) && number("FAULT_THREADS") == 0) return EAGAIN;
  return NEXT(pthread_create)(thread, attributes, body, argument);
}

ALSO(pwritev64, pwritev);
ALSO(preadv64, preadv);
ALSO(preadv64v2, preadv2);
ALSO(pwrite64, pwrite);
ALSO(pread64, pread);
ALSO(open64, open);
ALSO(openat64, openat);
ALSO(ftruncate64, ftruncate);
ALSO(fallocate64, fallocate);
