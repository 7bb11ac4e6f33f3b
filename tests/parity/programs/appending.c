// What a program can see of its position and its size limit, just after a burst of appends.
#include <signal.h>
#include <spawn.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <ulimit.h>

#include "probe.h"

// A new descriptor that has appended, on a file that has grown beyond its position since.
static int after_appends(const char* name) {
  const int fd = open(name, O_RDWR | O_CREAT | O_APPEND, 0644);
  for (int i = 0; i < 40; ++i) MUST(write(fd, data + i, 50) == 50);
  MUST(pwrite(fd, data, 700, 0) == 700);
  return fd;
}

static void positions(void) {
  SHOW(lseek(after_appends("F"), 0, SEEK_CUR));
  SHOW(syscall(SYS_lseek, after_appends("F"), -7, SEEK_CUR));
  SHOW(lseek(dup(after_appends("F")), 0, SEEK_CUR));
  SHOW(read(after_appends("F"), got, sizeof got));
  SHOW(ftell(fdopen(after_appends("F"), "r")));
  SHOW(sendfile(filled("G"), after_appends("F"), NULL, sizeof got));
  int left = 0;
  SHOW(ioctl(after_appends("F"), FIONREAD, &left)), SHOW(left);

  int fd = after_appends("F");
  SHOW(lseek(fd, 3, SEEK_SET)), SHOW(read(fd, got, 4)), SHOW(lseek(fd, 0, SEEK_CUR));
  SHOW(write(fd, data, 5)), SHOW(lseek(fd, 0, SEEK_CUR));

  fd = after_appends("F");
  SHOW(fcntl(fd, F_SETFL, 0)), SHOW(write(fd, "over", 4)), SHOW(contents(fd));

  struct flock range = {F_WRLCK, SEEK_SET, 0, 0, 0};
  SHOW(lockf(after_appends("F"), F_LOCK, 1));
  SHOW(fcntl(fd, F_OFD_GETLK, &range)), SHOW(range.l_start);

  fd = after_appends("F");
  const pid_t child = fork();
  if (child == 0) _exit(lseek(fd, -1, SEEK_CUR) < 0);
  SHOW(status_of(child)), SHOW(lseek(fd, 0, SEEK_CUR));

  pid_t spawned = 0;
  MUST(dup2(after_appends("F"), STDIN_FILENO) == STDIN_FILENO);
  MUST(posix_spawnp(&spawned, "cksum", NULL, NULL, (char*[]){"cksum", NULL}, environ) == 0);
  SHOW(status_of(spawned));

  fd = after_appends("mapped");
  MUST(mmap(NULL, 1, PROT_WRITE, MAP_SHARED, open("mapped", O_RDWR), 0) != MAP_FAILED);
  SHOW(write(fd, data, 9)), SHOW(write(fd, data, 9)), SHOW(lseek(fd, 0, SEEK_CUR));
}

static void limits(void) {
  signal(SIGXFSZ, SIG_IGN);
  MUST(ftruncate(filled("F"), 2 << 20) == 0);
  for (int way = 0; way < 4; ++way) {
    const int fd = after_appends("F");
    struct rlimit limit = {size_of(fd) / 512 * 512 + 512, RLIM_INFINITY};
    if (way == 0) SHOW(setrlimit(RLIMIT_FSIZE, &limit));
    if (way == 1) SHOW(prlimit(0, RLIMIT_FSIZE, &limit, NULL));
    if (way == 2) SHOW(syscall(SYS_prlimit64, 0, RLIMIT_FSIZE, &limit, NULL));
    if (way == 3)
      SHOW(ulimit(UL_SETFSIZE, limit.rlim_cur / 512));  // last: it lowers the hard limit
    SHOW(write(fd, data, 600)), SHOW(write(fd, data, 600));
    limit.rlim_cur = RLIM_INFINITY;
    if (way < 3) MUST(setrlimit(RLIMIT_FSIZE, &limit) == 0);
  }
}

int main(int argc, char** argv) {
  const struct Case cases[] = {{"positions", positions}, {"limits", limits}};
  return run_case(cases, COUNT(cases), argv[argc - 1]);
}
