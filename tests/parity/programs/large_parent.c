// vfork in a process with much memory, which must not be copied, and with placed files open.
#include <sys/syscall.h>

#include "probe.h"

static volatile long answer;
static int file;

// NOLINTBEGIN(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)
static pid_t start(void (*act)(void)) {
  answer = 0;
  const pid_t child = vfork();
  if (child == 0) answer = 1, act(), _exit(0);
  return child;
}
// NOLINTEND(clang-analyzer-security.insecureAPI.vfork,clang-analyzer-unix.Vfork)

static void close_others(void) {
  for (int fd = 3; fd < 600; ++fd) fd % 2 == 0 ? close(fd) : syscall(SYS_close, fd);
}

static void run_without_it(void) { close_others(), execlp("true", "true", NULL); }
static void run_with_it(void) { execlp("sh", "sh", "-c", "echo inherited >&3", NULL); }
static void run_nothing(void) { answer = execl("./none", "none", NULL); }
static void redirect(void) { dup2(file, 1), close_others(), execlp("seq", "seq", "9000", NULL); }
static void redirect_static(void) {
  dup2(file, 1), execlp("busybox", "busybox", "echo", "x", NULL);
}
static void read_later(void) {
  dup2(file, 0), close_others(), execlp("sh", "sh", "-c", "sleep 0.2; cksum", NULL);
}
static void write_itself(void) { answer = write(dup2(file, 700), "from the child", 14); }
static void measure(void) { answer = size_of(file); }

int main(void) {
  enum { kLarge = 48 << 20 };
  memset(data, 'd', sizeof data);
  static char* volatile memory;
  memory = memset(malloc(kLarge), 1, kLarge);

  const struct Case children[] = {{"without", run_without_it}, {"with", run_with_it},
                                  {"nothing", run_nothing},    {"redirected", redirect},
                                  {"static", redirect_static}, {"written", write_itself},
                                  {"measured", measure}};
  for (size_t i = 0; i < COUNT(children); ++i) {
    file = filled(children[i].name);
    puts(children[i].name);
    SHOW(write(file, "before", 6));
    SHOW(status_of(start(children[i].run))), SHOW(answer);
    SHOW(write(file, "after", 5)), SHOW(contents(file)), SHOW(close(file));
  }

  // The data must outlast the parent's last use.
  file = filled("deleted");
  MUST(unlink("deleted") == 0);
  const pid_t reader = start(read_later);
  MUST(close(file) == 0);
  SHOW(status_of(reader));
  free(memory);
}
