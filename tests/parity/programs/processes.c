// Descriptors, locks, signals, threads and children.
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <sys/time.h>

#include "probe.h"

static int shared;
static atomic_int stop;

static void descriptors(void) {
  const int fd = filled("F");
  SHOW(fd), SHOW(dup(fd)), SHOW(fcntl(fd, F_DUPFD, 100)), SHOW(read(100, got, 10));
  SHOW(lseek(4, 0, SEEK_CUR));
  for (int to = 500; to < 530; ++to) MUST(dup2(fd, to) == to && write(to, data, 999) == 999);
  SHOW(close_range(4, ~0U, 0)), SHOW(contents(fd)), SHOW(read(100, got, 1));
  int closed = 0;
  for (int other = 4; other < 1024; ++other) closed += close(other) == 0;
  SHOW(closed), SHOW(contents(fd));
  closefrom(3);
  int ends[2];
  SHOW(pipe(ends)), SHOW(ends[0]), SHOW(write(ends[1], "x", 1)), SHOW(read(ends[0], got, 9));
}

static void few_descriptors(void) {
  MUST(setrlimit(RLIMIT_NOFILE, &(struct rlimit){48, 48}) == 0);
  int fds[36];
  for (size_t i = 0; i < COUNT(fds); ++i) {
    snprintf(got, 16, "F%zu", i);
    fds[i] = filled(got);
  }
  while (dup(0) >= 0) continue;
  SHOW(open("F0", O_RDONLY));
  struct stat status;
  SHOW(stat("F1", &status)), SHOW(status.st_size);
  SHOW(copy_file_range(fds[0], NULL, fds[1], &(off_t){9}, kSize, 0));
  for (size_t i = 0; i < COUNT(fds); ++i) SHOW(write(fds[i], data + i, 9000)), SHOW(fsync(fds[i]));
  for (size_t i = 0; i < COUNT(fds); ++i) SHOW(contents(fds[i]));
}

static long lock_seen_by_another(void) {
  const pid_t child = fork();
  if (child == 0) {
    struct flock range = {.l_type = F_WRLCK};
    MUST(fcntl(open("F", O_RDWR), F_GETLK, &range) == 0);
    _exit(range.l_type == F_UNLCK ? 0 : (int)(range.l_start % 251));
  }
  return WEXITSTATUS(status_of(child));
}

static void locks(void) {
  close(filled("F"));
  const int fd = open("F", O_WRONLY);
  struct flock range = {.l_type = F_WRLCK, .l_whence = SEEK_END, .l_start = -100, .l_len = 50};
  struct stat status;
  SHOW(fcntl(fd, F_SETLK, &range)), SHOW(lock_seen_by_another());
  SHOW(stat("F", &status)), SHOW(chmod("F", 0600)), SHOW(utimes("F", NULL));
  SHOW(truncate("F", 9000)), SHOW(link("F", "G")), SHOW(unlink("G")), SHOW(lock_seen_by_another());
  SHOW(open("F", O_WRONLY | O_TRUNC)), SHOW(write(fd, data, kSize)), SHOW(lock_seen_by_another());
  SHOW(fopen("F", "a,ccs=UTF-8") != NULL), SHOW(lock_seen_by_another());
  const int other = open("F", O_RDWR);
  SHOW(flock(fd, LOCK_EX)), SHOW(flock(other, LOCK_SH | LOCK_NB));
  SHOW(fcntl(other, F_OFD_SETLK, &(struct flock){.l_type = F_RDLCK}));
  SHOW(close(other)), SHOW(lock_seen_by_another());
}

static void on_alarm(int number) {
  const int saved = errno;
  MUST(pwrite(shared, data, 5000, number) == 5000 && close(open("F", O_RDONLY)) == 0);
  errno = saved;
  if (++stop < 50) ualarm(300, 0);
}

static void signals(void) {
  shared = filled("F");
  const int fd = filled("G");
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = on_alarm, .sa_flags = SA_RESTART}, NULL);
  ualarm(300, 0);
  while (stop < 50) {
    void* volatile block = malloc(100000);
    MUST(pwrite(fd, data, 9000, 1) == 9000 && pread(fd, got, 100, 5) == 100);
    free(block);
  }
}

static void* keep_writing(void* name) {
  do {
    const int fd = open(name, O_RDWR | O_CREAT, 0644);
    MUST(pwrite(fd, data, 300000, 0) == 300000 && close(fd) == 0);
  } while (!stop);
  return NULL;
}

static void forks(void) {
  shared = filled("F");
  pthread_t threads[3];
  char* names[] = {"A", "B", "C"};
  for (int i = 0; i < 3; ++i) pthread_create(&threads[i], NULL, keep_writing, names[i]);
  for (int i = 0; i < 30; ++i) {
    const pid_t child = fork();
    if (child == 0) _exit(write(shared, data + i, 5000) != 5000);
    MUST(status_of(child) == 0);
  }
  stop = 1;
  for (int i = 0; i < 3; ++i) pthread_join(threads[i], NULL);
  SHOW(lseek(shared, 0, SEEK_CUR));
}

static void vforks(void) {
  shared = filled("F");
  const pid_t child = vfork();  // NOLINT
  if (child == 0) {
    dup2(shared, 1), close_range(3, ~0U, 0);  // NOLINT
    execlp("echo", "echo", "from the child", NULL);
    _exit(1);
  }
  SHOW(status_of(child)), SHOW(write(shared, "parent", 6)), SHOW(contents(shared));
  SHOW(execl("./none", "none", NULL)), SHOW(contents(shared));
  SHOW(system("echo system >&3")), SHOW(pclose(popen("echo popen >&3", "r")));
  MUST(fcntl(filled("scratch"), F_SETFD, FD_CLOEXEC) == 0 && unlink("scratch") == 0);
  execlp("sha1sum", "sha1sum", "F", NULL);
}

static volatile int signals_heard;
static void count_signal(int number) { signals_heard += number == SIGCHLD; }

// NOLINTBEGIN(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)
static int in_vfork_child(void (*act)(void)) {
  const pid_t child = vfork();
  if (child == 0) act(), _exit(0);
  return status_of(child);
}
// NOLINTEND(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)

static volatile long answer;
static void child_answers(void) { answer = 7; }
static void child_closes(void) { dup2(2, 0), close_range(3, ~0U, 0); }
static void child_is_killed(void) { kill(getpid(), SIGKILL); }
static void child_vforks(void) { answer += in_vfork_child(child_answers); }
static void child_reads(void) { child_closes(), answer = contents(open("read", O_RDONLY)); }
static void child_truncates(void) { answer = truncate("cut", 9000); }
static void child_runs(void) { execl("./script", "script", NULL); }
static void child_searches(void) { execlp("found", "found", NULL); }
static void child_stats(void) {
  struct stat status;
  answer = stat("seen", &status) == 0 ? status.st_size : -1;
}
static void child_redirects(void) {
  dup2((int)syscall(SYS_openat, AT_FDCWD, "log", O_WRONLY | O_APPEND), 1);
  execlp("busybox", "busybox", "echo", "appended", NULL);
}
static int cloned_answers(void* unused) { return child_answers(), unused != NULL; }

// With no placed file open, the child shares the parent's memory. It may still meet such files.
static void borrowers(void) {
  const char* names[] = {"read", "cut", "seen", "log", "untouched"};
  for (size_t i = 0; i < COUNT(names); ++i) close(filled(names[i]));
  const char* scripts[] = {"script", "found"};
  for (size_t i = 0; i < COUNT(scripts); ++i) {
    const int script = open(scripts[i], O_WRONLY | O_CREAT, 0755);
    MUST(dprintf(script, "#!/bin/sh\necho %s\n", scripts[i]) > 0 && close(script) == 0);
  }
  setenv("PATH", "/none::/usr/bin", 1);
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = count_signal, .sa_flags = SA_RESTART}, NULL);
  void (*acts[])(void) = {child_answers,  child_closes,   child_is_killed, child_vforks,
                          child_reads,    child_stats,    child_truncates, child_runs,
                          child_searches, child_redirects};
  for (size_t i = 0; i < COUNT(acts); ++i) {
    answer = signals_heard = 0;
    SHOW(in_vfork_child(acts[i])), SHOW(answer), SHOW(signals_heard);
    const int fd = open("untouched", O_RDWR | O_APPEND);
    SHOW(write(fd, data + i, 5000)), SHOW(contents(fd)), SHOW(close(fd));
  }
  SHOW(status_of(clone(cloned_answers, got + sizeof got, CLONE_VM | CLONE_VFORK | SIGCHLD, NULL)));
  SHOW(answer);
}

static int spawned(posix_spawn_file_actions_t* actions, char* program, char* argument) {
  pid_t child = 0;
  const int error =
      posix_spawnp(&child, program, actions, 0, (char*[]){program, argument, 0}, environ);
  posix_spawn_file_actions_destroy(actions);
  posix_spawn_file_actions_init(actions);
  return error != 0 ? -error : status_of(child);
}

static void spawns(void) {
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  const int fd = open("F", O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
  posix_spawn_file_actions_adddup2(&actions, fd, 1);
  SHOW(spawned(&actions, "seq", "3000")), SHOW(size_of(fd));
  SHOW(spawned(&actions, "busybox", "true"));

#if __GLIBC_PREREQ(2, 29)
  MUST(mkdir("D", 0755) == 0);
  posix_spawn_file_actions_addchdir_np(&actions, "D");
  posix_spawn_file_actions_addopen(&actions, 1, "opened", O_WRONLY | O_APPEND, 0);
  close(filled("D/opened"));
  SHOW(spawned(&actions, "seq", "10"));

  const int script = open("D/script", O_WRONLY | O_CREAT, 0755);
  MUST(dprintf(script, "#!/bin/sh\necho script\n") > 0 && close(script) == 0);
  posix_spawn_file_actions_addfchdir_np(&actions, open("D", O_PATH | O_CLOEXEC));
  SHOW(spawned(&actions, "./script", NULL));
#endif
}

static void* until_cancelled(void* how) {
  for (char buffer[9000];;) {
    if (how == NULL) MUST(pwrite(shared, data, 9000, 0) == 9000);
    MUST(pread(shared, buffer, how == NULL ? 9000 : 10, 0) > 0);
  }
  return NULL;
}

// Neither call is a cancellation point.
static void* with_cancel_pending(void* unused) {
  pthread_cancel(pthread_self());
  stop = syscall(SYS_pread64, shared, got, 9000, 0) == 9000 &&
         sendfile(shared, shared, &(off_t){10000}, 100) == 100;
  pthread_testcancel();
  return unused;
}

static void cancels(void) {
  shared = filled("F");
  pthread_t thread;
  void* result = NULL;
  for (int i = 0; i < 20; ++i) {
    pthread_create(&thread, NULL, until_cancelled, i % 2 ? &thread : NULL);
    usleep(500);
    MUST(pthread_cancel(thread) == 0 && pthread_join(thread, &result) == 0);
    MUST(result == PTHREAD_CANCELED);
  }
  pthread_create(&thread, NULL, with_cancel_pending, NULL);
  SHOW(pthread_join(thread, &result)), SHOW(stop), SHOW(ftruncate(shared, 9999));
}

static void* stream_and_stat(void* name) {
  static char bytes[50000] = "x";
  struct stat status;
  FILE* file = fopen(name, "w+");
  MUST(file != NULL && fwrite(bytes, 1, sizeof bytes, file) == sizeof bytes && fclose(file) == 0);
  MUST(rename(name, "renamed") == 0 && stat("renamed", &status) == 0);
  return (void*)status.st_size;
}

// The process's first open, which reads the workspace, is made on the smallest stack.
static void small_stacks(void) {
  pthread_attr_t attributes;
  pthread_t thread;
  void* size = NULL;
  MUST(pthread_attr_init(&attributes) == 0);
  MUST(pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN) == 0);
  MUST(pthread_create(&thread, &attributes, stream_and_stat, "F") == 0);
  SHOW(pthread_join(thread, &size)), SHOW((long)size);

  static _Alignas(4096) char own[64 << 10];
  MUST(pthread_attr_setstack(&attributes, own, sizeof own) == 0);
  MUST(pthread_create(&thread, &attributes, stream_and_stat, "F") == 0);
  SHOW(pthread_join(thread, &size)), SHOW((long)size);
  SHOW((char*)thread > own && (char*)thread < own + sizeof own);
}

static void* read_bytes(void* count) {
  const int fd = open("F", O_RDONLY);
  char byte = 0;
  for (long i = 0; i < (long)count; ++i) MUST(pread(fd, &byte, 1, i % kSize) == 1);
  return NULL;
}

// Four threads, each with its own descriptor, make $READS reads in all. $END says how it ends.
static void readers(void) {
  const char* reads = getenv("READS");
  const char* end = getenv("END");
  if (reads == NULL || end == NULL) exit(2);
  close(filled("F"));
  pthread_t threads[4];
  for (int i = 0; i < 4; ++i) pthread_create(&threads[i], 0, read_bytes, (void*)(atol(reads) / 4));
  for (int i = 0; i < 4; ++i) pthread_join(threads[i], NULL);
  if (strcmp(end, "kill") == 0) raise(SIGKILL);
  if (strcmp(end, "_exit") == 0) _exit(0);
}

int main(int argc, char** argv) {
  const struct Case cases[] = {{"descriptors", descriptors},
                               {"few-descriptors", few_descriptors},
                               {"locks", locks},
                               {"signals", signals},
                               {"forks", forks},
                               {"vforks", vforks},
                               {"borrowers", borrowers},
                               {"spawns", spawns},
                               {"cancels", cancels},
                               {"small-stacks", small_stacks},
                               {"readers", readers}};
  return run_case(cases, COUNT(cases), argv[argc - 1]);
}
