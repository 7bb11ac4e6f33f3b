#include "shim/core/older_libc.hpp"

#include <dlfcn.h>
#include <gnu/libc-version.h>
#include <linux/futex.h>
#include <pthread.h>
#include <sched.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>

#include "shim/core/loaded_object.hpp"
#include "shim/core/uncancellable.hpp"

namespace harl::shim {
namespace {

#ifdef _STAT_VER
constexpr int kStatLayout = _STAT_VER;
#else
constexpr int kStatLayout = 0;  // not used: built for a libc that has stat
#endif

// Before 2.33, libc has the stat family only under names such as __xstat.
template <Symbol, class... Arguments>
void* through_old_name(const char* name) {
  using Old = int (*)(int, Arguments...);
  static constinit std::atomic<Old> old = nullptr;
  old.store(reinterpret_cast<Old>(LoadedObject::next_symbol(name)));
  return reinterpret_cast<void*>(
      +[](Arguments... arguments) { return old.load()(kStatLayout, arguments...); });
}

// The part of a thread's descriptor that a fork must renew, as it is from glibc 2.28 to 2.33.
struct ThreadIdentity {
#ifdef __x86_64__
  static constexpr std::size_t kOffset = 0x2d0;
#else
  static constexpr std::size_t kOffset = 0xd0;
#endif
  static constexpr long kMutexOffset = -32;

  pid_t id;
  pid_t unused;
  void* last_robust_mutex;
  robust_list_head robust_mutexes;
};

// A fork that runs no handlers. Robust mutexes work in the child only if libc has the thread's new
// id, and the kernel has its list of them.
pid_t fork_without_handlers() {
  auto* const thread =
      reinterpret_cast<ThreadIdentity*>(::pthread_self() + ThreadIdentity::kOffset);
  robust_list_head& mutexes = thread->robust_mutexes;
  if (mutexes.futex_offset != ThreadIdentity::kMutexOffset) {
    errno = ENOSYS;
    return -1;
  }
  // Machines differ in which of the last two arguments is the place for the id.
  const long child = REAL(syscall)(SYS_clone, CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID | SIGCHLD,
                                   nullptr, nullptr, &thread->id, &thread->id);
  if (child == 0) {
    thread->last_robust_mutex = &mutexes;
    mutexes.list.next = &mutexes.list;
    REAL(syscall)(SYS_set_robust_list, &mutexes, sizeof mutexes);
  }
  return static_cast<pid_t>(child);
}

int bare_close_range(unsigned first, unsigned last, int flags) {
  return static_cast<int>(REAL(syscall)(SYS_close_range, first, last, flags));
}

void bare_closefrom(int first) {
  const int saved = errno;
  first = std::max(first, 0);
  if (bare_close_range(static_cast<unsigned>(first), ~0U, 0) != 0) {
    for (int fd = ::getdtablesize(); fd-- > first;) REAL(syscall)(SYS_close, fd);
  }
  errno = saved;
}

int bare_execveat(int directory, const char* path, char* const arguments[],
                  char* const environment[], int flags) {
  return static_cast<int>(
      REAL(syscall)(SYS_execveat, directory, path, arguments, environment, flags));
}

int spawn_is_missing() { return ENOSYS; }

template <class Function>
void* if_before(int minor, Function* function) {
  return libc_is_before(minor) ? reinterpret_cast<void*>(function) : nullptr;
}

// Before 2.34 these are not in libc itself, and a plugin may have loaded their library privately.
const char* former_home(Symbol symbol) {
  switch (symbol) {
    case Symbol::aio_read:
    case Symbol::aio_write:
    case Symbol::aio_fsync:
    case Symbol::lio_listio:
      return "librt.so.1";
    case Symbol::login_tty:
    case Symbol::forkpty:
      return "libutil.so.1";
    default:
      return nullptr;
  }
}

// What serves if no library has the function.
void* last_resort(Symbol symbol) {
  switch (symbol) {
    case Symbol::closefrom:  // libbsd may have a faster one
      return reinterpret_cast<void*>(bare_closefrom);
    case Symbol::pidfd_spawn:
    case Symbol::pidfd_spawnp:
      return reinterpret_cast<void*>(spawn_is_missing);
    default:
      return nullptr;
  }
}

// Our own version of a function that this libc is too old for; null for any other function. It is
// chosen by libc's version, because a look-up that fails calls malloc.
void* stand_in_for(Symbol symbol) {
  const bool lacks_stat = libc_is_before(33);
  switch (symbol) {
    case Symbol::stat:
      return lacks_stat ? through_old_name<Symbol::stat, const char*, void*>("__xstat") : nullptr;
    case Symbol::lstat:
      return lacks_stat ? through_old_name<Symbol::lstat, const char*, void*>("__lxstat") : nullptr;
    case Symbol::fstat:
      return lacks_stat ? through_old_name<Symbol::fstat, int, void*>("__fxstat") : nullptr;
    case Symbol::fstatat:
      return lacks_stat
                 ? through_old_name<Symbol::fstatat, int, const char*, void*, int>("__fxstatat")
                 : nullptr;
    case Symbol::_Fork:
      return if_before(34, fork_without_handlers);
    case Symbol::close_range:
      return if_before(34, bare_close_range);
    case Symbol::execveat:
      return if_before(34, bare_execveat);
    case Symbol::posix_spawn_file_actions_addchdir_np:
    case Symbol::posix_spawn_file_actions_addfchdir_np:
      return if_before(29, spawn_is_missing);
    default:
      return nullptr;
  }
}

}  // namespace

bool libc_is_before(int minor) {
  int found = 0;
  for (const char* digit = ::gnu_get_libc_version() + 2; *digit >= '0' && *digit <= '9'; ++digit)
    found = found * 10 + (*digit - '0');
  return found < minor;
}

bool may_be_missing(Symbol symbol) {
  return former_home(symbol) != nullptr || last_resort(symbol) != nullptr;
}

void* find_next(Symbol symbol, const char* name) {
  if (void* stand_in = stand_in_for(symbol)) return stand_in;
  // Before 2.34 even a dlsym that succeeds calls malloc, whose own start-up may be what called us.
  if (libc_is_before(34) && !may_be_missing(symbol)) return LoadedObject::next_symbol(name);
  if (void* found = ::dlsym(RTLD_NEXT, name)) return found;
  ::dlerror();  // the program must not find our failure there
  const char* const home = former_home(symbol);
  void* const library = home != nullptr ? ::dlopen(home, RTLD_LAZY) : nullptr;
  return library != nullptr ? ::dlsym(library, name) : last_resort(symbol);
}

int spawn_in(const char* directory, FunctionRef<int()> spawn) {
  struct Task {
    const char* directory;
    FunctionRef<int()> spawn;
    int result;
  } task{directory, spawn, 0};
  const auto body = [](void* given) -> void* {
    Task& mine = *static_cast<Task*>(given);
    mine.result = ::unshare(CLONE_FS) == 0 && ::chdir(mine.directory) == 0 ? mine.spawn() : errno;
    return nullptr;
  };
  const Uncancellable uncancellable;
  pthread_t thread{};
  if (const int error = REAL(pthread_create)(&thread, nullptr, body, &task)) return error;
  ::pthread_join(thread, nullptr);
  return task.result;
}

}  // namespace harl::shim
