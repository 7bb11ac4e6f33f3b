// Opening, reading, writing, sizing and naming.
#include <fts.h>
#include <ftw.h>
#include <limits.h>
#include <linux/filter.h>
#include <linux/openat2.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include "probe.h"

int __open_2(const char*, int);
int __openat64_2(int, const char*, int);
ssize_t __read_chk(int, void*, size_t, size_t);
ssize_t __pread64_chk(int, void*, size_t, off_t, size_t);
int __xstat(int, const char*, struct stat*);
int __fxstat(int, int, struct stat*);
#ifdef __x86_64__
__asm__(".symver __xstat,__xstat@GLIBC_2.2.5\n.symver __fxstat,__fxstat@GLIBC_2.2.5");
#endif

static void opens(void) {
  SHOW(close(filled("F")));
  const struct open_how how = {.flags = O_RDONLY};
  const int fds[] = {open64("F", O_RDONLY),
                     __open_2("F", O_RDWR),
                     __openat64_2(AT_FDCWD, "F", O_RDONLY),
                     openat(open(".", O_PATH), "F", O_RDONLY | O_NOFOLLOW),
                     open("/proc/self/fd/3", O_RDONLY),
                     (int)syscall(SYS_openat, AT_FDCWD, "F", O_RDONLY),
                     (int)syscall(SYS_openat2, AT_FDCWD, "F", &how, sizeof how)};
  for (size_t i = 0; i < COUNT(fds); ++i) SHOW(fds[i]), SHOW(contents(fds[i]));
  SHOW(open("F", O_WRONLY | O_CREAT | O_EXCL, 0600));
  SHOW(open("F", O_RDONLY | O_DIRECTORY));
  SHOW(open("F/", O_WRONLY | O_TRUNC));
  SHOW(open("none/F", O_WRONLY | O_CREAT, 0600));
  SHOW(size_of(open("F", O_PATH | O_TRUNC)));
  SHOW(size_of(open("F", O_RDONLY | O_TRUNC)));
  SHOW(write(creat("F", 0600), data, 5000));
  SHOW(contents(fds[0]));
  SHOW(fcntl(open("F", O_WRONLY | O_APPEND | O_SYNC), F_GETFL));
  SHOW(write(open("read-only", O_WRONLY | O_CREAT, 0400), data, kSize));
  char name[] = "tempXXXXXX.x";
  SHOW(write(mkstemps(name, 2), data, kSize));
  SHOW(rename(name, "temp"));
  MUST(symlink("target", "dangling") == 0 && symlink("../outside", "leaving") == 0);
  SHOW(write(open("dangling", O_WRONLY | O_CREAT, 0640), data, kSize));
  SHOW(write(open("leaving", O_WRONLY | O_CREAT, 0640), data, kSize));
}

static void transfers(void) {
  const int fd = filled("F");
  struct iovec out[] = {{data, 0}, {data + 3, 1500}, {NULL, 0}, {data + 9, 7000}};
  struct iovec in[] = {{got, 10}, {got + 10, 0}, {got + 10, 9000}};
  SHOW(writev(fd, out, 4)), SHOW(readv(fd, in, 3)), SHOW(digest(got, 9010));
  SHOW(pwritev(fd, out, 4, 19000)), SHOW(preadv(fd, in, 3, 22000)), SHOW(digest(got, 9010));
  SHOW(pwritev2(fd, out, 4, -1, RWF_DSYNC)), SHOW(lseek(fd, 0, SEEK_CUR));
  SHOW(pwritev2(fd, out, 4, 5, RWF_APPEND)), SHOW(lseek(fd, 0, SEEK_CUR));
  SHOW(preadv2(fd, in, 3, -1, 0)), SHOW(digest(got, 9010));
  SHOW(__read_chk(fd, got, 9000, sizeof got)), SHOW(read(fd, got, 1));
  SHOW(__pread64_chk(fd, got, 9000, 77, sizeof got)), SHOW(digest(got, 9000));
  SHOW(syscall(SYS_pwrite64, fd, data, 4000, 1)), SHOW(syscall(SYS_lseek, fd, -9, SEEK_END));
  int left = 0;
  SHOW(ioctl(fd, FIONREAD, &left)), SHOW(left);
  SHOW(syscall(SYS_ioctl, fd, FIONREAD, &left)), SHOW(left);
  SHOW(fcntl(fd, F_SETFL, O_APPEND)), SHOW(pwrite(fd, data, 100, 0)), SHOW(write(fd, data, 1));
  SHOW(lseek(fd, 0, SEEK_CUR)), SHOW(fsync(fd)), SHOW(fdatasync(fd));
  SHOW(sync_file_range(fd, 0, 0, SYNC_FILE_RANGE_WRITE)), SHOW(readahead(fd, 0, kSize));
  SHOW(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED)), SHOW(contents(fd));
}

static void errors(void) {
  const int fd = filled("F");
  const int reader = open("F", O_RDONLY);
  const int writer = open("F", O_WRONLY);
  void* volatile nowhere = (void*)8;
  volatile int negative = -1;
  struct iovec vector = {got, 10};
  SHOW(write(reader, data, 1)), SHOW(read(writer, got, 1)), SHOW(write(fd, data, 0));
  SHOW(pread(fd, got, 1, -1)), SHOW(pwrite(fd, data, 1, -5)), SHOW(pread(fd, got, 9, LONG_MAX));
  SHOW(read(fd, nowhere, 9000)), SHOW(write(fd, nowhere, 9000)), SHOW(lseek(fd, 0, SEEK_CUR));
  SHOW(readv(fd, &vector, negative)), SHOW(preadv2(fd, &vector, 1, 0, 1 << 29));
  SHOW(lseek(fd, -kSize - 1, SEEK_END)), SHOW(lseek(fd, 0, 9)), SHOW(lseek(fd, -1, SEEK_DATA));
  SHOW(lseek(fd, kSize, SEEK_HOLE)), SHOW(lseek(fd, LONG_MAX, SEEK_END));
  SHOW(ftruncate(reader, 0)), SHOW(ftruncate(fd, -1)), SHOW(truncate("F", -1));
  SHOW(fallocate(reader, 0, 0, 1)), SHOW(fallocate(fd, 0, 0, 0)), SHOW(posix_fallocate(fd, -1, 1));
  SHOW(dup2(fd, INT_MAX)), SHOW(dup2(fd, -1)), SHOW(dup3(fd, fd, 0)), SHOW(dup2(99, fd));
  SHOW(rename("none", "F")), SHOW(rmdir("F")), SHOW(contents(fd));
}

// RWF_NOAPPEND, RWF_DONTCACHE, RWF_NOSIGNAL, and the first with RWF_APPEND.
static void new_flags(void) {
  close(filled("F"));
  const int fd = open("F", O_RDWR | O_APPEND);
  const int flags[] = {0x20, 0x80, 0x100, 0x30};
  for (size_t i = 0; i < COUNT(flags); ++i) {
    SHOW(pwritev2(fd, &(struct iovec){data + i, 9000}, 1, 100, flags[i]));
    SHOW(preadv2(fd, &(struct iovec){got, 9000}, 1, 50, flags[i])), SHOW(contents(fd));
  }
}

static void without_close_range(void) {
  struct sock_filter filter[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
                                 BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_close_range, 0, 1),
                                 BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
                                 BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  const int fd = filled("F");
  MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
  MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, filter}) == 0);
  SHOW(close_range(fd, fd, 0)), SHOW(write(fd, "x", 1)), SHOW(contents(fd));
}

static void size_limit(void) {
  const int fd = filled("F");
  signal(SIGXFSZ, SIG_IGN);
  MUST(setrlimit(RLIMIT_FSIZE, &(struct rlimit){30000, 30000}) == 0);
  SHOW(pwrite(fd, data, 9000, 25000)), SHOW(pwrite(fd, data, 1, 30000));
  SHOW(ftruncate(fd, 30001)), SHOW(posix_fallocate(fd, 0, 40000));
  SHOW(write(open("F", O_WRONLY | O_APPEND), data, 1));
}

static int visit(const char* path, const struct stat* status, int kind, struct FTW* place) {
  if (kind == FTW_F) printf("%s %ld\n", path + place->base, (long)status->st_size);
  return FTW_CONTINUE;
}

static void stats(void) {
  MUST(mkdir("D", 0755) == 0 && symlink("D/F", "L") == 0);
  const int fd = filled("D/F");
  struct stat s;
  struct stat64 wide;
  struct statx x;
  SHOW(stat("L", &s)), SHOW(s.st_size), SHOW(s.st_blocks * 512 >= kSize), SHOW(s.st_blksize);
  SHOW(lstat("L", &s)), SHOW(s.st_size), SHOW(lstat64("D/F", &wide)), SHOW(wide.st_size);
  SHOW(fstatat(fd, "", &s, AT_EMPTY_PATH)), SHOW(s.st_size);
  SHOW(statx(AT_FDCWD, "L", 0, STATX_BASIC_STATS, &x)), SHOW(x.stx_size);
  SHOW(syscall(SYS_statx, fd, "", AT_EMPTY_PATH, STATX_SIZE, &x)), SHOW(x.stx_size);
  SHOW(statx(AT_FDCWD, "L", 0, STATX_TYPE, &x));
  SHOW((x.stx_mask & STATX_SIZE) == 0 || x.stx_size == kSize);
#ifdef __x86_64__
  SHOW(__xstat(1, "L", &s)), SHOW(s.st_size), SHOW(__fxstat(1, fd, &s)), SHOW(s.st_size);
#endif
  MUST(nftw("D", visit, 4, FTW_CHDIR | FTW_ACTIONRETVAL) == 0);
  FTS* tree = fts_open((char*[]){"D", NULL}, FTS_PHYSICAL, NULL);
  for (FTSENT* entry; (entry = fts_read(tree)) != NULL;) {
    if (entry->fts_info == FTS_D) SHOW(fts_children(tree, 0)->fts_statp->st_size);
    if (entry->fts_info == FTS_F) SHOW(entry->fts_statp->st_size);
  }
  SHOW(futimens(fd, (struct timespec[]){{5, 6}, {7, 8}}));
  SHOW(fchmod(fd, 0600)), SHOW(link("D/F", "G")), SHOW(fsync(fd)), SHOW(stat("G", &s));
  SHOW(s.st_mtim.tv_sec), SHOW(s.st_mtim.tv_nsec);
  SHOW(utimensat(AT_FDCWD, "G", (struct timespec[]){{5, 6}, {7, 8}}, 0));
  SHOW(stat("G", &s)), SHOW(stat("G", &s)), SHOW(s.st_atim.tv_sec);
  SHOW(syscall(SYS_utimensat, fd, NULL, (struct timespec[]){{1, 2}, {3, 4}}, 0));
  SHOW(stat("G", &s)), SHOW(s.st_mtim.tv_sec);
  SHOW(write(fd, data, 1)), SHOW(stat("G", &s)), SHOW(s.st_mtim.tv_sec > 1000);
  SHOW(pread(fd, got, 1, 0)), SHOW(stat("G", &s)), SHOW(s.st_atim.tv_sec > 1000);
}

static void holes(void) {
  const off_t far = 9 << 20;
  const int fd = open("F", O_RDWR | O_CREAT, 0644);
  struct stat status;
  SHOW(pwrite(fd, data, 10, far)), SHOW(size_of(fd)), SHOW(contents(fd));
  SHOW(fstat(fd, &status)), SHOW(status.st_blocks < 200);
  const off_t first = lseek(fd, 0, SEEK_DATA);  // a file system may round it down
  SHOW(first > far - 65536 && first <= far), SHOW(lseek(fd, 0, SEEK_HOLE));
  SHOW(lseek(fd, far, SEEK_HOLE)), SHOW(lseek(fd, far + 10, SEEK_DATA));
  SHOW(pwrite(fd, data, 90000, 0));
  SHOW(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 777, 50000)), SHOW(contents(fd));
  SHOW(ftruncate(fd, 60001)), SHOW(truncate("F", 99999)), SHOW(contents(fd));
  SHOW(fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, 200000)), SHOW(size_of(fd));
  SHOW(posix_fallocate(fd, 100000, 12345)), SHOW(size_of(fd)), SHOW(contents(fd));
  const int shifted = filled("shifted");
  SHOW(fallocate(shifted, FALLOC_FL_COLLAPSE_RANGE, 4096, 8192));
  SHOW(fallocate(shifted, FALLOC_FL_PUNCH_HOLE, 0, 10)), SHOW(fallocate(shifted, 1 << 20, 0, 10));
}

static void names(void) {
  MUST(mkdir("D", 0755) == 0);
  const int fd = filled("D/F");
  SHOW(rename("D", "E")), SHOW(write(fd, "moved", 5)), SHOW(contents(open("E/F", O_RDONLY)));
  const int victim = filled("G");
  SHOW(rename("E/F", "G")), SHOW(write(victim, "gone", 4)), SHOW(contents(victim));
  SHOW(link("G", "H")), SHOW(rename("G", "H")), SHOW(unlink("G")), SHOW(contents(fd));
  SHOW(ftruncate(filled("I"), 7));
  SHOW(renameat2(AT_FDCWD, "H", AT_FDCWD, "I", RENAME_NOREPLACE));
  SHOW(renameat2(AT_FDCWD, "H", AT_FDCWD, "I", RENAME_EXCHANGE)), SHOW(link("I", "J"));
  const int unnamed = filled("K");
  SHOW(remove("K")), SHOW(pwrite(unnamed, data, 9000, kSize)), SHOW(contents(unnamed));
  close(filled("a b\nc\xff\xfe"));
}

static void direct(void) {
  const int fd = open("F", O_RDWR | O_CREAT | O_DIRECT, 0644);
  if (fd < 0) return (void)filled("F");  // not on this file system
  SHOW(write(fd, data, 65536)), SHOW(pread(fd, got, 8192, 4096)), SHOW(digest(got, 8192));
  SHOW(pwrite(fd, data, 100, 0)), SHOW(pread(fd, got, 4096, 1));
  SHOW(ftruncate(fd, 10000)), SHOW(contents(fd));
}

// Bursts, which the library serves by a shorter way, with all that may come between two appends.
static void append_many(int fd) {
  for (int i = 0; i < 100; ++i) MUST(write(fd, data + i, 80) == 80);
  SHOW(lseek(fd, 0, SEEK_CUR));
}

static void appends(void) {
  const int fd = open("F", O_RDWR | O_CREAT | O_APPEND, 0644), other = open("F", O_RDWR);
  append_many(fd), SHOW(ftruncate(other, 999));
  append_many(fd), SHOW(pwrite(other, data, 10, 30000));
  append_many(fd), SHOW(write(fd, (char*)(long)fd, 80)), SHOW(pwrite(fd, data, 80, 0));
  append_many(fd), SHOW(writev(fd, (struct iovec[]){{data, 9}, {data + 99, 70}}, 2));
  append_many(fd), SHOW(contents(other));

  SHOW(fdopen(other, "a") != NULL), append_many(other);
  const pid_t child = fork();
  if (child == 0) append_many(fd), _exit(fcntl(fd, F_SETFL, 0));
  SHOW(status_of(child)), SHOW(lseek(fd, 5, SEEK_SET)), append_many(fd);

  signal(SIGXFSZ, SIG_IGN);
  SHOW(ftruncate(other, 2 << 20)), append_many(other);
  MUST(setrlimit(RLIMIT_FSIZE, &(struct rlimit){(2 << 20) + 8100, RLIM_INFINITY}) == 0);
  for (int i = 0; i < 3; ++i) SHOW(write(other, data, 80));
}

int main(int argc, char** argv) {
  const struct Case cases[] = {{"opens", opens},
                               {"transfers", transfers},
                               {"errors", errors},
                               {"stats", stats},
                               {"size-limit", size_limit},
                               {"holes", holes},
                               {"names", names},
                               {"direct", direct},
                               {"appends", appends},
                               {"new-flags", new_flags},
                               {"without-close-range", without_close_range}};
  return run_case(cases, COUNT(cases), argv[argc - 1]);
}
