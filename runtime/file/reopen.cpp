#include "runtime/file/reopen.hpp"

#include <fcntl.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <memory>

#include "runtime/base/apart.hpp"
#include "runtime/base/files.hpp"
#include "runtime/base/held_fd.hpp"
#include "runtime/base/section.hpp"
#include "runtime/base/text.hpp"

namespace harl {
namespace {

constinit std::atomic<bool> record_locks = false;

// Without moving the atime where that is allowed, so that stat does not count as an access.
Result<UniqueFd> open_again(const std::string& path, int access, Reopen how, bool may_evict) {
  const auto open = [&](int flags) -> Result<UniqueFd> {
    if (may_evict) return open_file(path, flags);
    UniqueFd fd(retry_interrupted([&] { return ::open(path.c_str(), flags | O_CLOEXEC); }));
    if (!fd) return fail(errno);
    return fd;
  };
  const auto attempt = [&] {
    Result<UniqueFd> fd = open(access | O_NOATIME);
    return !fd && fd.error().code == EPERM ? open(access) : std::move(fd);
  };
  Result<UniqueFd> fd = attempt();
  struct stat status {};
  if (!fd && fd.error().code == EACCES && how == Reopen::as_owner &&
      ::stat(path.c_str(), &status) == 0 &&
      ::chmod(path.c_str(), status.st_mode | S_IRUSR | S_IWUSR) == 0) {
    fd = attempt();
    ::chmod(path.c_str(), status.st_mode);
  }
  if (!fd) return fail(fd.error().code);  // a path in /proc would tell the reader nothing
  return fd;
}

struct Task {
  std::string path;
  int access;
  Reopen how;
  FunctionRef<Status(int)> use;
  Status result;
};

int run_task(void* argument) {
  Task& task = *static_cast<Task*>(argument);
  const bool apart = ::close_range(0, ~0U, CLOSE_RANGE_UNSHARE) == 0 || ::unshare(CLONE_FILES) == 0;
  task.result = [&]() -> Status {
    UniqueFd fd = HARL_TRY(open_again(task.path, task.access, task.how, !apart));
    // Where a sandbox forbids both calls, a leaked descriptor is better than a lost lock.
    return task.use(apart ? fd.get() : fd.release());
  }();
  return 0;
}

// pthread_create would call malloc, which may be what called us. This bare thread borrows the
// thread-local data of its caller, who does nothing meanwhile.
bool run_on_bare_thread(Task& task) {
  constexpr int kAsThread = CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD |
                            CLONE_SYSVSEM | CLONE_CHILD_CLEARTID;
  using Stack = std::array<char, 256 * kKiB>;
  const Section section;
  const auto stack = std::make_unique_for_overwrite<Stack>();
  std::atomic<pid_t> running = 1;
  if (::__clone(run_task, stack->end(), kAsThread, &task, nullptr, nullptr, &running) < 0)
    return false;
  while (running.load() != 0) ::syscall(SYS_futex, &running, FUTEX_WAIT, 1, nullptr);
  return true;
}

// The calling thread's directory in /proc, as other threads see it.
std::string own_task() {
  std::string link(64, '\0');
  const ssize_t length = ::readlink("/proc/thread-self", link.data(), link.size());
  return "/proc/" + link.substr(0, static_cast<std::size_t>(std::max<ssize_t>(length, 0)));
}

}  // namespace

Result<UniqueFd> reopen_as_owner(int fd, int access) {
  return open_again(proc_path(fd), access, Reopen::as_owner, true);
}

void expect_record_locks(bool expected) { record_locks.store(expected); }
bool record_locks_expected() { return record_locks.load(); }

bool serves(int flags, int access) {
  if (flags < 0 || (flags & (O_PATH | O_DIRECT)) != 0) return false;
  if (access != O_RDONLY && (flags & O_APPEND) != 0) return false;
  return (flags & O_ACCMODE) == O_RDWR || (flags & O_ACCMODE) == access;
}

Status with_reopened(int fd, int access, FunctionRef<Status(int)> use) {
  return with_reopened(fd, ::fcntl(fd, F_GETFL), access, use);
}

Status with_reopened(int fd, int flags, int access, FunctionRef<Status(int)> use, Reopen how) {
  if (serves(flags, access)) return use(fd);
  if (!record_locks.load()) {
    const UniqueFd own = HARL_TRY(open_again(proc_path(fd), access, how, true));
    return use(own.get());
  }
  Task task{text(own_task(), "/fd/", fd), access, how, use, {}};
  if (!run_on_bare_thread(task)) return fail(ENOMEM, "cannot start a thread");
  return task.result;
}

}  // namespace harl
