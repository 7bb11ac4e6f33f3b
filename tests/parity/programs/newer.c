// Looks for libc's newer functions at run time, as Rust and systemd do, and falls back on older
// ones. The library exports them on every system, so the result must not depend on which were
// found.
#include <dlfcn.h>
#include <linux/openat2.h>
#include <spawn.h>

#include "probe.h"

typedef posix_spawn_file_actions_t Actions;
typedef int Spawn(int*, const char*, const Actions*, const posix_spawnattr_t*, char* const*,
                  char* const*);

static int status_of_any(void) {
  int status = -1;
  MUST(wait(&status) > 0);
  return status;
}

// The child has no library, and appends to a file through a descriptor.
static void spawn_with(const char* name, Spawn* older, const char* program) {
  const int fd = filled(name);
  Actions actions;
  MUST(fcntl(fd, F_SETFL, O_APPEND) == 0 && fcntl(fd, F_SETFD, FD_CLOEXEC) == 0);
  MUST(posix_spawn_file_actions_init(&actions) == 0);
  MUST(posix_spawn_file_actions_adddup2(&actions, fd, 1) == 0);
  char* words[] = {"echo", "more", NULL};
  char* bare[] = {NULL};
  Spawn* const newer = dlsym(RTLD_DEFAULT, name);
  int child = 0;
  int error = newer != NULL ? newer(&child, program, &actions, NULL, words, bare) : ENOSYS;
  if (error == ENOSYS) error = older(&child, program, &actions, NULL, words, bare);
  MUST(error == 0 && posix_spawn_file_actions_destroy(&actions) == 0);
  SHOW(status_of_any()), SHOW(size_of(fd)), SHOW(contents(fd));
}

static void spawns(void) {
  close(filled("F"));
  spawn_with("pidfd_spawn", posix_spawn, "/bin/echo");
  spawn_with("pidfd_spawnp", posix_spawnp, "echo");
}

static void directories(void) {
  int (*const add_chdir)(Actions*, const char*) =
      dlsym(RTLD_DEFAULT, "posix_spawn_file_actions_addchdir_np");
  MUST(mkdir("D", 0755) == 0 && close(filled("D/F")) == 0);
  Actions actions;
  MUST(posix_spawn_file_actions_init(&actions) == 0);
  MUST(add_chdir != NULL ? add_chdir(&actions, "D") == 0 : chdir("D") == 0);
  pid_t child = 0;
  MUST(posix_spawnp(&child, "cksum", &actions, NULL, (char*[]){"cksum", "F", NULL}, environ) == 0);
  const int status = status_of(child);
  MUST(add_chdir != NULL || chdir("..") == 0);
  SHOW(status), SHOW(access("D/F", R_OK));
}

static int open_with(const char* path, int flags) {
  int (*const newer)(int, const char*, const struct open_how*, size_t) =
      dlsym(RTLD_DEFAULT, "openat2");
  const struct open_how how = {.flags = flags, .resolve = RESOLVE_NO_SYMLINKS};
  errno = 0;
  return newer != NULL ? newer(AT_FDCWD, path, &how, sizeof how)
                       : (int)syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof how);
}

static void opens(void) {
  MUST(close(filled("F")) == 0 && symlink("F", "L") == 0);
  const int fd = open_with("F", O_RDWR);
  SHOW(contents(fd)), SHOW(pwrite(fd, data, 9000, 15000)), SHOW(size_of(fd));
  SHOW(open_with("L", O_RDONLY));
}

static void children(void) {
  pid_t (*const bare_fork)(void) = dlsym(RTLD_DEFAULT, "_Fork");
  void (*const close_from)(int) = dlsym(RTLD_DEFAULT, "closefrom");
  int (*const exec_at)(int, const char*, char* const*, char* const*, int) =
      dlsym(RTLD_DEFAULT, "execveat");
  const int fd = filled("F");
  const pid_t child = bare_fork != NULL ? bare_fork() : fork();
  if (child == 0) {
    char* words[] = {"seq", "3000", NULL};
    MUST(write(fd, data + 1, 9000) == 9000 && dup2(fd, 1) == 1);
    close_from != NULL ? close_from(3) : (void)close(fd);
    MUST(fcntl(fd, F_GETFD) < 0);
    exec_at != NULL ? exec_at(AT_FDCWD, "/usr/bin/seq", words, environ, 0)
                    : execv("/usr/bin/seq", words);
    _exit(1);
  }
  SHOW(status_of(child)), SHOW(contents(fd));
}

static void takes(void) {
  enum { kPidfdOpen = 434 };
  int (*const newer)(int, int, unsigned) = dlsym(RTLD_DEFAULT, "pidfd_getfd");
  const int fd = filled("F");
  const int self = (int)syscall(kPidfdOpen, getpid(), 0);
  SHOW(contents(newer != NULL ? newer(self, fd, 0) : (int)syscall(SYS_pidfd_getfd, self, fd, 0)));
  SHOW(contents((int)syscall(SYS_pidfd_getfd, self, fd, 0)));
}

int main(int argc, char** argv) {
  static const struct Case cases[] = {{"spawns", spawns},
                                      {"directories", directories},
                                      {"opens", opens},
                                      {"children", children},
                                      {"takes", takes}};
  return run_case(cases, COUNT(cases), argc > 1 ? argv[1] : NULL);
}
