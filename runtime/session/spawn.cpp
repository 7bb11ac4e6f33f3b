#include "runtime/session/spawn.hpp"

#include <fcntl.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <memory>

#include "runtime/base/apart.hpp"
#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"

namespace harl::session {
namespace {

// It lies in shared memory, because valgrind makes a fork of every clone that is not a thread.
struct Report {
  bool is_complete = false;
  int error = 0;
  int status = 0;
  long said = 0;
  std::array<char, 4 * kKiB> errors = {};
};

struct Launch {
  std::vector<char*> argv;
  std::vector<char*> envp;
  Report* report = nullptr;
};

std::vector<char*> pointers_to(std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  return pointers;
}

// Raw system calls, because a wrapper would take these for the program's own.
void close_all_descriptors() {
  if (::syscall(SYS_close_range, 0U, ~0U, 0U) == 0) return;
  for (long fd = std::min(::sysconf(_SC_OPEN_MAX), 1L << 20); fd-- > 0;) ::syscall(SYS_close, fd);
}

void reset_signal_actions() {
  const std::uint64_t default_action[4] = {};
  for (int signal = 1; signal < NSIG; ++signal) {
    ::syscall(SYS_rt_sigaction, signal, default_action, nullptr, sizeof(std::uint64_t));
  }
}

int execute(void* argument) {
  auto* launch = static_cast<Launch*>(argument);
  const std::uint64_t none = 0;
  ::syscall(SYS_rt_sigprocmask, SIG_SETMASK, &none, nullptr, sizeof none);
  ::syscall(SYS_execve, launch->argv[0], launch->argv.data(), launch->envp.data());
  launch->report->error = errno;
  return 127;
}

}  // namespace

Result<Outcome> run_unseen(std::vector<std::string> arguments, std::vector<std::string> variables) {
  void* const shared =
      ::mmap(nullptr, sizeof(Report), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (shared == MAP_FAILED) return fail_errno("run", escape_name(arguments[0]));
  const auto unmap = [](Report* mapped) { ::munmap(mapped, sizeof(Report)); };
  const std::unique_ptr<Report, decltype(unmap)> report(new (shared) Report, unmap);
  Launch launch{pointers_to(arguments), pointers_to(variables), report.get()};
  std::vector<char> stack(64 * kKiB);
  // A process that calls exec always ends with a SIGCHLD, so the command has a parent of its own.
  const bool began = run_apart([&] {
    close_all_descriptors();
    reset_signal_actions();
    ::syscall(SYS_openat, AT_FDCWD, "/dev/null", O_RDONLY);
    ::syscall(SYS_openat, AT_FDCWD, "/dev/null", O_WRONLY);
    ::syscall(SYS_memfd_create, "harl", 0U);
    const int child =
        ::__clone(execute, stack.data() + stack.size(), CLONE_VM | CLONE_VFORK | SIGCHLD, &launch);
    if (child < 0 || retry_interrupted([&] {
                       return ::syscall(SYS_wait4, child, &report->status, 0, nullptr);
                     }) < 0) {
      report->error = errno;
    }
    report->said =
        ::syscall(SYS_pread64, STDERR_FILENO, report->errors.data(), report->errors.size(), 0L);
    report->is_complete = true;
  });
  if (began) errno = report->is_complete ? report->error : ECHILD;
  if (!report->is_complete || report->error != 0)
    return fail_errno("run", escape_name(arguments[0]));
  return Outcome{report->status,
                 {report->errors.data(), static_cast<std::size_t>(std::max(report->said, 0L))}};
}

}  // namespace harl::session
