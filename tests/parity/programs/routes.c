// The ways to a file's bytes other than read and write.
#include <aio.h>
#include <linux/aio_abi.h>
#include <locale.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <wchar.h>

#include "probe.h"

static void streams(void) {
  FILE* file = fopen("F", "w+");
  SHOW(fwrite(data, 1, kSize, file)), SHOW(fseek(file, -5000, SEEK_END)), SHOW(fgetc(file));
  SHOW(ftell(file)), SHOW(fseek(file, 0, SEEK_CUR)), SHOW(fprintf(file, "%9000d", 1));
  SHOW(fclose(file));
  file = fopen("F", "a");
  SHOW(ftell(file)), SHOW(fputs("end\n", file)), SHOW(ftell(file)), SHOW(fgetc(file));
  SHOW(freopen(NULL, "r", file) == file), SHOW(fread(got, 1, sizeof got, file)), SHOW(feof(file));
  SHOW(freopen("G", "wx", file) == file), SHOW(fileno(file)), SHOW(fputs("G", file));
  SHOW(fopen("G", "wx") == NULL), SHOW(fread(got, 1, sizeof got, fopen("F", "rm")));
  SHOW(digest(got, kSize));
  SHOW(freopen("F", "r", stdin) == stdin), SHOW(scanf("%30s", got)), SHOW(digest(got, 30));
  SHOW(fwrite(data, 1, 9999, fdopen(filled("opened"), "a")));
  SHOW(dprintf(filled("printed"), "%7000d\n", 5));
  file = fopen("/dev/null", "w");
  SHOW(dup2(filled("swapped"), fileno(file))), SHOW(fputs("under a stream", file));
  MUST(setlocale(LC_ALL, "C.UTF-8") != NULL);
  file = fopen("wide", "w+,ccs=UTF-16LE");
  SHOW(fwprintf(file, L"%3000ls", L"\u00e9t\u00e9")), SHOW(fseek(file, -2, SEEK_END));
  SHOW(fgetwc(file));
  MUST(freopen("out", "w", stdout) != NULL);
  printf("%9000s\n", "flushed at exit");
}

static void copies(void) {
  const int from = filled("F");
  const int to = open("G", O_RDWR | O_CREAT, 0644);
  off_t in = 100;
  off_t out = 5000;
  SHOW(copy_file_range(from, &in, to, &out, 9000, 0)), SHOW(in), SHOW(out);
  SHOW(copy_file_range(from, NULL, to, NULL, 1 << 30, 0)), SHOW(lseek(to, 0, SEEK_CUR));
  SHOW(copy_file_range(from, NULL, to, NULL, 1, 0)), SHOW(copy_file_range(from, &in, to, 0, 1, 1));
  SHOW(copy_file_range(from, &in, from, &out, 9000, 0));
  SHOW(copy_file_range(from, &in, from, NULL, 9000, 0));
  SHOW(sendfile(to, from, &in, 3000)), SHOW(in), SHOW(contents(to));
  SHOW(sendfile(open("G", O_WRONLY | O_APPEND), from, &in, 1));
  int ends[2];
  MUST(pipe(ends) == 0);
  in = 0;
  SHOW(splice(from, &in, ends[1], NULL, 12000, 0)), SHOW(splice(ends[0], NULL, to, &out, 7000, 0));
  SHOW(splice(ends[0], NULL, to, NULL, 1 << 20, 0)), SHOW(contents(to));
  SHOW(splice(ends[0], NULL, to, NULL, 1, SPLICE_F_NONBLOCK)), SHOW(splice(from, 0, to, 0, 1, 0));
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
  SHOW(sendfile(ends[0], from, &in, 5000)), SHOW(read(ends[1], got, 5000)), SHOW(digest(got, 5000));
}

static long awaited(struct aiocb* request) {
  while (aio_error(request) == EINPROGRESS) aio_suspend((const struct aiocb*[]){request}, 1, NULL);
  errno = aio_error(request);
  return aio_return(request);
}

static void posix_aio(void) {
  const int fd = filled("F");
  sigset_t set;
  sigemptyset(&set), sigaddset(&set, SIGUSR1), sigprocmask(SIG_BLOCK, &set, NULL);
  struct aiocb a = {.aio_fildes = fd, .aio_buf = data, .aio_nbytes = 9000, .aio_offset = 15000};
  struct aiocb b = {.aio_fildes = fd, .aio_buf = got, .aio_nbytes = 9000, .aio_offset = 20000};
  a.aio_sigevent = (struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
  b.aio_sigevent.sigev_notify = SIGEV_NONE;
  SHOW(aio_write(&a)), SHOW(sigwaitinfo(&set, NULL)), SHOW(awaited(&a));
  SHOW(aio_read(&b)), SHOW(awaited(&b)), SHOW(digest(got, 4000));
  SHOW(aio_fsync(O_SYNC, &b)), SHOW(awaited(&b)), SHOW(aio_cancel(fd, NULL));
  a.aio_lio_opcode = LIO_WRITE, a.aio_offset = 1, b.aio_lio_opcode = LIO_READ;
  SHOW(lio_listio(LIO_WAIT, (struct aiocb*[]){&a, NULL, &b}, 3, NULL)), SHOW(awaited(&a));
  b.aio_offset = -1;
  SHOW(aio_read(&b)), SHOW(awaited(&b)), SHOW(contents(fd));
}

static void linux_aio(void) {
  const int fd = filled("F");
  aio_context_t context = 0;
  if (syscall(SYS_io_setup, 4, &context) != 0) exit(77);
  struct iocb request = {.aio_fildes = fd, .aio_buf = (size_t)got, .aio_nbytes = 9000};
  struct io_event event;
  SHOW(syscall(SYS_io_submit, context, 1, (struct iocb*[]){&request}));
  SHOW(syscall(SYS_io_getevents, context, 1, 1, &event, NULL)), SHOW(digest(got, event.res));
}

// The child has the file open, and holds a lock on it, while the parent's mapping makes it plain.
static void mappings(void) {
  const int fd = filled("F");
  int ends[2];
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
  const pid_t child = fork();
  if (child == 0) {
    const int own = open("F", O_RDWR);
    MUST(lockf(own, F_LOCK, 10) == 0 && write(own, "early", 5) == 5);
    MUST(write(ends[1], "", 1) == 1 && read(ends[1], got, 1) == 1);
    SHOW(contents(own)), SHOW(write(own, "late", 4));
    _exit(0);
  }
  MUST(read(ends[0], got, 1) == 1);
  char* shared = mmap(NULL, kSize, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  SHOW(digest(shared, kSize)), SHOW(lockf(fd, F_TEST, 10));
  memset(shared + 3000, '!', 5000);
  MUST(write(ends[0], "", 1) == 1);
  SHOW(status_of(child)), SHOW(digest(shared, kSize)), SHOW(msync(shared, kSize, MS_SYNC));
  SHOW(digest(mmap(NULL, 9000, PROT_READ, MAP_PRIVATE, filled("private"), 4096), 9000));
  const int unnamed = filled("unnamed");
  MUST(unlink("unnamed") == 0);
  SHOW(digest(mmap(NULL, kSize, PROT_READ, MAP_SHARED, unnamed, 0), kSize));
}

static void passing(void) {
  int ends[2];
  MUST(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
  for (int many = 0; many < 2; ++many) {
    int fd = filled(many ? "G" : "F");
    struct cmsghdr part[2] = {{CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS}};
    struct iovec byte = {got, 1};
    struct mmsghdr message = {{NULL, 0, &byte, 1, part, CMSG_SPACE(sizeof fd), 0}, 0};
    memcpy(&part[1], &fd, sizeof fd);
    SHOW(many ? sendmmsg(ends[0], &message, 1, 0) : sendmsg(ends[0], &message.msg_hdr, 0));
    SHOW(many ? recvmmsg(ends[1], &message, 1, 0, NULL) : recvmsg(ends[1], &message.msg_hdr, 0));
    memcpy(&fd, &part[1], sizeof fd);
    SHOW(write(fd, "passed", 6)), SHOW(contents(fd));
  }
}

static void watching(void) {
  const int fd = filled("F");
  const int events = inotify_init1(IN_NONBLOCK);
  SHOW(inotify_add_watch(events, "F", IN_MODIFY)), SHOW(read(events, got, 4096));
  SHOW(write(fd, "news", 4)), SHOW(read(events, got, 4096));
}

// Another process looks at the file, which must neither break the lease nor wait for it.
static void leases(void) {
  const int fd = filled("F");
  SHOW(fcntl(fd, F_SETLEASE, F_WRLCK));
  const pid_t child = fork();
  if (child == 0) _exit(stat("F", &(struct stat){0}));
  SHOW(status_of(child)), SHOW(fcntl(fd, F_GETLEASE)), SHOW(contents(fd));
}

// The child shares the descriptors, until it takes a table of its own and closes all in that.
static void shared_table(void) {
  const int fd = filled("F");
  const pid_t child = (pid_t)syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0);
  if (child == 0) _exit(close_range(3, ~0U, CLOSE_RANGE_UNSHARE));
  SHOW(status_of(child)), SHOW(write(fd, "kept", 4)), SHOW(contents(fd));
}

static void* close_in_own_table(void* by_unshare) {
  if (by_unshare != NULL) SHOW(unshare(CLONE_FILES));
  SHOW(close_range(3, ~0U, by_unshare != NULL ? 0 : CLOSE_RANGE_UNSHARE));
  return NULL;
}

static void parting_threads(void) {
  const char* const names[] = {"F", "G"};
  for (size_t i = 0; i < COUNT(names); ++i) {
    const pid_t child = fork();
    if (child == 0) {
      const int fd = filled(names[i]);
      pthread_t thread;
      MUST(pthread_create(&thread, NULL, close_in_own_table, i == 0 ? NULL : data) == 0);
      MUST(pthread_join(thread, NULL) == 0);
      SHOW(write(fd, "kept", 4)), SHOW(contents(fd));
      _exit(0);
    }
    SHOW(status_of(child));
  }
  // A process with one thread parts from no one, so its parent's file stays placed.
  const int fd = filled("H");
  const pid_t child = fork();
  if (child == 0) close_in_own_table(data), _exit(0);
  SHOW(status_of(child)), SHOW(contents(fd));
}

int main(int argc, char** argv) {
  const struct Case cases[] = {
      {"streams", streams},           {"copies", copies},
      {"posix-aio", posix_aio},       {"linux-aio", linux_aio},
      {"mappings", mappings},         {"passing", passing},
      {"watching", watching},         {"leases", leases},
      {"shared-table", shared_table}, {"parting-threads", parting_threads}};
  return run_case(cases, COUNT(cases), argv[argc - 1]);
}
