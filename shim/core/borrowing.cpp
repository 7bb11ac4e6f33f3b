#include "shim/core/borrowing.hpp"

#include <dirent.h>
#include <pthread.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "runtime/file/letter.hpp"
#include "runtime/file/users.hpp"
#include "shim/core/handover.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/small_file.hpp"

namespace harl::shim {
namespace {

// Up to here, a fork takes no longer than a helper does.
constexpr std::uint64_t kLittleMemory = 32 * kMiB;

// The child runs as the parent's thread, so it has this too.
[[gnu::tls_model("initial-exec")]] constinit thread_local bool borrowing = false;

bool has_little_memory() {
  std::array<char, 128> bytes = {};
  const Section section;
  const UniqueFd fd(::open("/proc/self/statm", O_RDONLY | O_CLOEXEC));
  if (!fd || ::read(fd.get(), bytes.data(), bytes.size() - 1) <= 0) return true;
  std::string_view fields = bytes.data();
  take_until(fields, ' ');
  const std::uint64_t resident = parse_number(take_until(fields, ' ')).value_or(0);
  const std::uint64_t of_files = parse_number(take_until(fields, ' ')).value_or(0);
  return (resident - of_files) * static_cast<std::uint64_t>(::getpagesize()) <= kLittleMemory;
}

template <class Test>
bool is_any_open(Test test) {
  for (int fd = next_tracked(0); fd >= 0; fd = next_tracked(fd + 1)) {
    if (const Ref description = lookup(fd); description && test(fd, *description)) return true;
  }
  return false;
}

[[noreturn]] void live_as_helper(int socket, FunctionRef<int(SendDescriptor)> work) {
  borrowing = has_borrowed_placed_files = false;
  HeldFd::forget_all();
  after_bare_fork(true);
  Section::leave_for_good();
  {
    const Section section;
    forget_attached();
    // Closing them would act in the parent's name.
    for (int fd = next_tracked(0); fd >= 0; fd = next_tracked(fd + 1)) install(fd, {}).release();
  }
  const int error = work([&](int fd) {
    const Section section;
    Letter().send(socket, fd);
  });
  wind_down(false);
  REAL(_exit)(error);
  __builtin_unreachable();
}

int start_and_await_helper(FunctionRef<int(SendDescriptor)> work) {
  std::array<int, 2> ends = {};
  if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) return errno;
  const UniqueFd own_end(ends[0]);
  UniqueFd helpers_end(ends[1]);
  look_up_all();
  Section::begin_alone();
  const pid_t helper = REAL(_Fork)();
  if (helper == 0) live_as_helper(helpers_end.get(), work);
  const int error = errno;
  Section::end_alone();
  if (helper < 0) return error;
  helpers_end = UniqueFd();
  while (const UniqueFd sent = Letter().receive(own_end.get(), 0)) copy_for_exec(sent).release();
  int status = 0;
  return ::waitpid(helper, &status, 0) == helper && WIFEXITED(status) ? WEXITSTATUS(status) : EIO;
}

}  // namespace

// A forked child is served like its parent, and tells the planner if a traced file goes to a
// program without the library. But a fork costs in proportion to the parent's memory.
bool may_lend_memory() {
  return !is_any_open([](int fd, const Description& description) {
    return description.placed() || description.small ||
           (description.observer.traces() && (REAL(fcntl)(fd, F_GETFD) & FD_CLOEXEC) == 0);
  }) || !has_little_memory();
}

// No signal handler may run while the thread's state is that of the other process.
void Loan::begin() {
  note_sharing();
  const bool has_placed =
      is_any_open([](int /*fd*/, const Description& open) { return open.placed(); });
  signals_ = block_all_signals();
  Section::enter_for_good();
  borrowing = true;
  has_borrowed_placed_files = has_placed;
}

void Loan::take() { ::pthread_sigmask(SIG_SETMASK, &signals_, nullptr); }

void Loan::end() {
  if (Section::alone()) Section::end_alone();  // the child was killed as it made a helper
  borrowing = has_borrowed_placed_files = false;
  Section::leave_for_good();
  ::pthread_sigmask(SIG_SETMASK, &signals_, nullptr);
}

bool borrows_memory() { return borrowing; }

int run_in_helper(FunctionRef<int(SendDescriptor)> work) {
  // The program must not hear of the helper. Setting the default action drops a pending SIGCHLD.
  const int saved = errno;
  const sigset_t signals = block_all_signals();
  const struct sigaction by_default {};
  struct sigaction action {};
  ::sigaction(SIGCHLD, &by_default, &action);
  const int error = start_and_await_helper(work);
  ::sigaction(SIGCHLD, &by_default, nullptr);
  ::sigaction(SIGCHLD, &action, nullptr);
  ::pthread_sigmask(SIG_SETMASK, &signals, nullptr);
  errno = saved;
  return error;
}

int restore_for_borrower(const Target& target, Route route) {
  if (!borrowing || !target.looks_placed()) return 0;
  const int error = run_in_helper(
      [&](SendDescriptor /*send*/) { return make_placed_plain(target, route) == 0 ? 0 : errno; });
  if (error != 0) errno = error;
  return error != 0 ? -1 : 0;
}

// The call that follows cannot be refused from here, and would meet the pointer.
void restore_borrowed_descriptor(int fd) {
  if (restore_for_borrower(Target::of(fd)) != 0) REAL(_exit)(127);
}

// The heap is the parent's, so this cannot use list_directory().
bool borrower_keeps_placed_file() {
  if (!has_borrowed_placed_files) return false;
  const UniqueFd list(REAL(open)("/proc/self/fd", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  alignas(dirent64) std::array<char, 2 * kKiB> entries = {};
  for (;;) {
    const long got = REAL(syscall)(SYS_getdents64, list.get(), entries.data(), entries.size());
    if (got <= 0) return got < 0;
    for (long at = 0; at < got;) {
      const auto* entry = reinterpret_cast<const dirent64*>(entries.data() + at);
      const auto fd = static_cast<int>(parse_number(entry->d_name).value_or(INT_MAX));
      if (REAL(fcntl)(fd, F_GETFD) == 0 && Target::of(fd).looks_placed()) return true;
      at += entry->d_reclen;
    }
  }
}

}  // namespace harl::shim
