// Calls that fail, or do only a part of their work: what they return, and what they leave behind.
#include <linux/aio_abi.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <spawn.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/xattr.h>

#include "probe.h"

static void* volatile nowhere = (void*)8;

static size_t page(void) { return (size_t)getpagesize(); }

// `bytes` of memory with data in it, in which the page at `hole` allows only `access`.
static char* with_hole(size_t bytes, size_t hole, int access) {
  char* memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  MUST(memory != MAP_FAILED);
  for (size_t i = 0; i < bytes; ++i) memory[i] = data[(i + 5) % sizeof data];
  MUST(mprotect(memory + hole, page(), access) == 0);
  return memory;
}

// Zeros that can be read and not written.
static void* read_only(void) {
  return mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void bad_names(void) {
  const int fd = filled("F");
  const int events = inotify_init();
  char* const names[] = {nowhere, with_hole(2 * page(), page(), PROT_NONE) + page() - 9};
  struct stat status;
  for (size_t i = 0; i < COUNT(names); ++i) {
    char* const bad = names[i];  // the second has no end
    SHOW(open(bad, O_RDONLY)), SHOW(open(bad, O_RDWR | O_CREAT | O_TRUNC, 0644));
    SHOW(open(bad, O_RDWR | O_CREAT | O_EXCL, 0644)), SHOW(fopen(bad, "wx") == NULL);
    SHOW(truncate(bad, 1)), SHOW(unlink(bad)), SHOW(remove(bad)), SHOW(stat(bad, &status));
    SHOW(rename("F", bad)), SHOW(rename(bad, "F")), SHOW(chown(bad, 1, 1)), SHOW(chmod(bad, 0));
    SHOW(utimensat(AT_FDCWD, bad, NULL, 0)), SHOW(fsetxattr(fd, bad, "", 0, 0));
    SHOW(inotify_add_watch(events, bad, IN_MODIFY));

    char* const arguments[] = {"true", NULL};
    char* const environment[] = {"A=1", bad, NULL};
    SHOW(execve(bad, arguments, environ)), SHOW(execve("/bin/true", arguments, environment));
    pid_t child = 0;
    posix_spawn_file_actions_t actions;
    MUST(posix_spawn_file_actions_init(&actions) == 0);
    MUST(posix_spawn_file_actions_adddup2(&actions, fd, 9) == 0);
    SHOW(posix_spawn(&child, bad, &actions, NULL, arguments, environ));
  }
  SHOW(execve("/bin/true", (char*[]){"true", NULL}, nowhere)), SHOW(contents(fd));
}

static void bad_structures(void) {
  const int fd = filled("F");
  const int other = filled("G");
  int ends[2];
  MUST(pipe(ends) == 0 && write(ends[1], data, 100) == 100);
  SHOW(fcntl(fd, F_SETLK, nowhere)), SHOW(fcntl(fd, F_OFD_GETLK, nowhere));
  struct flock* fixed = (struct flock*)with_hole(page(), 0, PROT_READ | PROT_WRITE);
  *fixed = (struct flock){.l_type = F_RDLCK, .l_whence = SEEK_END};
  MUST(mprotect(fixed, page(), PROT_READ) == 0);
  SHOW(fcntl(fd, F_GETLK, fixed)), SHOW(fstat(fd, nowhere)), SHOW(futimens(fd, nowhere));
  SHOW(readv(fd, nowhere, 2)), SHOW(pwritev(fd, nowhere, 1, 0)), SHOW(writev(fd, nowhere, 5000));
  SHOW(ioctl(fd, FIONREAD, nowhere)), SHOW(ioctl(fd, FIONREAD, read_only()));
  SHOW(ioctl(fd, FICLONERANGE, nowhere)), SHOW(ioctl(fd, FIDEDUPERANGE, nowhere));
  SHOW(ioctl(fd, FS_IOC_SETFLAGS, nowhere)), SHOW(ioctl(ends[0], FICLONERANGE, nowhere));
  SHOW(copy_file_range(fd, nowhere, fd, NULL, 9, 0));
  SHOW(copy_file_range(fd, NULL, other, nowhere, 9, 0)), SHOW(sendfile(other, fd, nowhere, 9));
  SHOW(splice(fd, nowhere, ends[1], NULL, 9, 0)), SHOW(splice(ends[0], NULL, fd, nowhere, 9, 0));
  SHOW(splice(ends[0], NULL, fd, &(off_t){-1}, 9, 0)), SHOW(read(ends[0], got, 999));
  SHOW(syscall(SYS_openat2, AT_FDCWD, "F", nowhere, 24)), SHOW(syscall(SYS_clone3, nowhere, 88));
  SHOW(syscall(SYS_utimensat, fd, NULL, NULL, AT_SYMLINK_NOFOLLOW));

  aio_context_t context = 0;
  if (syscall(SYS_io_setup, 4, &context) == 0) {
    SHOW(syscall(SYS_io_submit, context, 1, nowhere));
    SHOW(syscall(SYS_io_submit, context, 1, (struct iocb*[]){nowhere}));
  }

  MUST(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  struct cmsghdr too_long[2] = {{1 << 30, SOL_SOCKET, SCM_RIGHTS}};
  SHOW(sendmsg(ends[0], nowhere, 0)), SHOW(sendmmsg(ends[0], nowhere, 2, 0));
  SHOW(sendmsg(ends[0], &(struct msghdr){.msg_control = nowhere, .msg_controllen = 64}, 0));
  SHOW(sendmsg(ends[0], &(struct msghdr){.msg_control = too_long, .msg_controllen = 32}, 0));
  SHOW(contents(fd)), SHOW(contents(other));
}

// The first fault ends a transfer, though later bytes would go to or come from other devices.
static void bad_buffers(void) {
  const int fd = filled("F");
  const size_t bytes = 4 * page();
  char* gapped = with_hole(bytes, page(), PROT_NONE);
  SHOW(pwrite(fd, gapped + page(), 3 * page(), 0)), SHOW(contents(fd));
  SHOW(writev(fd, (struct iovec[]){{nowhere, 1021}, {data + 1, 9000}}, 2)), SHOW(contents(fd));
  SHOW(pwrite(fd, gapped, bytes, 0)), SHOW(contents(fd)), SHOW(lseek(fd, 0, SEEK_CUR));
  SHOW(pwrite(fd, gapped + page(), 3 * page(), kSize)), SHOW(size_of(fd));
  SHOW(pwrite(fd, gapped, bytes, kSize)), SHOW(size_of(fd)), SHOW(contents(fd));
  SHOW(ftruncate(fd, 99999)), SHOW(contents(fd));

  // Holes, which the library fills in itself.
  const int sparse = open("sparse", O_RDWR | O_CREAT, 0644);
  MUST(ftruncate(sparse, 1 << 20) == 0);
  SHOW(read(sparse, nowhere, 9)), SHOW(read(sparse, read_only(), page()));
  SHOW(read(sparse, gapped, bytes)), SHOW(lseek(sparse, 0, SEEK_CUR));

  // So many stripes that they pass through one buffer.
  const size_t large = 8 << 20;
  char* wide = with_hole(large, 1 << 20, PROT_NONE);
  SHOW(pwrite(sparse, wide, large, 0)), SHOW(size_of(sparse)), SHOW(pwrite(sparse, "x", 1, large));
  SHOW(pread(sparse, wide, large, 0)), SHOW(digest(wide, 1 << 20));

  // Reads in order, which may come from what was read ahead.
  for (int i = 0; i < 200; ++i) {
    MUST(read(sparse, got, 4096) == 4096);
    MUST(read(sparse, nowhere, 4096) == -1 && errno == EFAULT);
    usleep(i < 20 ? 2000 : 0);
  }
}

// Had these succeeded, they would have made the file plain.
static void bad_modes(void) {
  const int fd = filled("F");
  const int reader = open("F", O_RDONLY);
  const int writer = open("F", O_WRONLY);
  SHOW(fallocate(fd, FALLOC_FL_PUNCH_HOLE, 0, 10)), SHOW(fallocate(fd, 1 << 20, 0, 10));
  SHOW(mmap(NULL, kSize, PROT_READ, MAP_PRIVATE, writer, 0));
  SHOW(mmap(NULL, kSize, PROT_WRITE, MAP_SHARED, reader, 0));
  SHOW(mmap(NULL, 0, PROT_READ, MAP_SHARED, fd, 0)), SHOW(mmap(NULL, 9, PROT_READ, 0, fd, 0));
  SHOW(contents(fd));
}

// In a child that has only `free` descriptors left.
static void open_with_few(int free, const char* name, int flags) {
  const pid_t child = fork();
  if (child != 0) return MUST(status_of(child) == 0);
  MUST(setrlimit(RLIMIT_NOFILE, &(struct rlimit){64, 64}) == 0);
  while (dup(0) >= 0) continue;
  for (int fd = 3; fd < 3 + free; ++fd) close(fd);
  const int fd = open(name, flags, 0644);
  if (fd < 0) MUST(errno == EMFILE);
  if (fd >= 0) MUST(write(fd, "new", 3) == 3 && close(fd) == 0);
  closefrom(3);
  struct stat status = {.st_size = -1};
  stat(name, &status);
  MUST(status.st_size == (fd >= 0 ? 3 : (flags & O_EXCL) != 0 ? -1 : kSize));
  _exit(0);
}

// An open that fails for want of descriptors has neither made its file nor emptied it.
static void no_descriptors(void) {
  for (int free = 0; free < 12; ++free) {
    close(filled("F"));
    open_with_few(free, "F", O_WRONLY | O_TRUNC);
    open_with_few(free, "new", O_WRONLY | O_CREAT | O_EXCL);
    unlink("new");
  }
  close(filled("F"));
}

int main(int argc, char** argv) {
  const struct Case cases[] = {{"bad-names", bad_names},
                               {"bad-structures", bad_structures},
                               {"bad-buffers", bad_buffers},
                               {"bad-modes", bad_modes},
                               {"no-descriptors", no_descriptors}};
  return run_case(cases, COUNT(cases), argv[argc - 1]);
}
