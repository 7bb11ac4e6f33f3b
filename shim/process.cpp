// The ways to make and end a process that run none of libc's handlers.
#include <pty.h>
#include <sched.h>
#include <unistd.h>
#include <utmp.h>

#include <cstdarg>

#include "shim/core/borrowing.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/naming.hpp"
#include "shim/core/opening.hpp"

using namespace harl::shim;

namespace {

struct Cloned {
  int (*body)(void*);
  void* argument;
  Loan* loan = nullptr;
};

int run_cloned(void* start) {
  const Cloned cloned = *static_cast<Cloned*>(start);
  if (cloned.loan != nullptr)
    cloned.loan->take();
  else
    after_bare_fork(true);
  return cloned.body(cloned.argument);
}

// libc has replaced the three standard descriptors without passing dup2.
void standard_streams_replaced() {
  for (int fd = 0; fd <= STDERR_FILENO && role() != Role::off; ++fd) install(fd, {});
}

}  // namespace

HARL_EXPORT pid_t _Fork() noexcept {
  if (role() == Role::off) return REAL(_Fork)();
  before_bare_fork();
  const pid_t child = REAL(_Fork)();
  after_bare_fork(child == 0);
  return child;
}

// POSIX allows vfork to be a fork.
#ifdef __x86_64__

namespace {

// The child overwrites the stack below its caller's frame, so these wait here for the parent.
[[gnu::tls_model("initial-exec")]] constinit thread_local void* vfork_caller = nullptr;
[[gnu::tls_model("initial-exec")]] constinit thread_local Loan vfork_loan;

// Each is returned in rax and rdx.
struct BeforeVfork {
  pid_t (*make_child)();
  bool lends;
};
struct AfterVfork {
  pid_t child;
  void* caller;
};

}  // namespace

extern "C" [[gnu::used]] BeforeVfork harl_before_vfork(void* caller) noexcept {
  if (role() == Role::off) return {REAL(vfork), false};
  if (!may_lend_memory()) return {_Fork, false};
  const BeforeVfork lending{REAL(vfork), true};
  vfork_loan.begin();
  vfork_caller = caller;
  return lending;
}

extern "C" [[gnu::used]] AfterVfork harl_after_vfork(pid_t child) noexcept {
  const AfterVfork after{child, vfork_caller};  // before a signal handler can call vfork again
  child == 0 ? vfork_loan.take() : vfork_loan.end();
  return after;
}

// The child leaves by a jump, so that a shadow stack still has the entry for the parent's return.
asm(R"(
  .pushsection .text
  .globl vfork
  .type vfork, @function
  .hidden harl_before_vfork, harl_after_vfork
vfork:
  .cfi_startproc
  endbr64
  mov (%rsp), %rdi
  push %rdi
  .cfi_adjust_cfa_offset 8
  call harl_before_vfork
  pop %rdi
  .cfi_adjust_cfa_offset -8
  test %dl, %dl
  jnz 1f
  jmp *%rax
1:
  pop %rdi
  .cfi_adjust_cfa_offset -8
  .cfi_undefined rip
  call *%rax
  mov %eax, %edi
  call harl_after_vfork
  test %eax, %eax
  jnz 2f
  jmp *%rdx
2:
  push %rdx
  ret
  .cfi_endproc
  .size vfork, . - vfork
  .popsection
)");

#else
HARL_EXPORT pid_t vfork() noexcept { return _Fork(); }
#endif

HARL_EXPORT int clone(int (*body)(void*), void* stack, int flags, void* argument, ...) noexcept {
  va_list rest;
  va_start(rest, argument);
  auto* parent_tid = va_arg(rest, pid_t*);
  void* tls = va_arg(rest, void*);
  auto* child_tid = va_arg(rest, pid_t*);
  va_end(rest);
  if (before_clone(static_cast<unsigned>(flags)) != 0) return -1;
  const bool like_vfork = (flags & (CLONE_VFORK | CLONE_SIGHAND)) == CLONE_VFORK;
  if (role() == Role::off || body == nullptr || (flags & (CLONE_FILES | CLONE_SETTLS)) != 0 ||
      ((flags & CLONE_VM) != 0 && !like_vfork)) {
    return REAL(clone)(body, stack, flags, argument, parent_tid, tls, child_tid);
  }
  Cloned cloned{body, argument};
  if ((flags & CLONE_VM) != 0 && may_lend_memory()) {
    Loan loan;
    cloned.loan = &loan;
    loan.begin();
    const int child = REAL(clone)(run_cloned, stack, flags, &cloned, parent_tid, tls, child_tid);
    loan.end();
    return child;
  }
  before_bare_fork();
  const int child = REAL(clone)(run_cloned, stack, flags & ~(CLONE_VM | CLONE_VFORK), &cloned,
                                parent_tid, tls, child_tid);
  after_bare_fork(false);
  return child;
}

HARL_EXPORT int daemon(int keep_directory, int keep_streams) noexcept {
  const int outcome = REAL(daemon)(keep_directory, keep_streams);
  forget_working_directory();
  if (outcome == 0 && keep_streams == 0) standard_streams_replaced();
  return outcome;
}

HARL_EXPORT int login_tty(int fd) noexcept {
  const int outcome = REAL(login_tty)(fd);
  if (outcome == 0) standard_streams_replaced();
  return outcome;
}

HARL_EXPORT int forkpty(int* master, char* name, const termios* settings,
                        const winsize* window) noexcept {
  const int child = REAL(forkpty)(master, name, settings, window);
  if (child == 0) standard_streams_replaced();
  return child;
}

HARL_EXPORT void _exit(int status) {
  wind_down(true);
  REAL(_exit)(status);
  __builtin_unreachable();
}
