#include "shim/limits.hpp"

#include <sys/resource.h>
#include <ulimit.h>

#include <cstdarg>

#include "runtime/base/clock.hpp"
#include "runtime/base/size_limit.hpp"
#include "runtime/layout/range.hpp"
#include "shim/core/libc.hpp"

namespace harl::shim {
namespace {

struct Known {
  std::uint64_t limit = 0;
  std::uint64_t tick = 0;
  std::uint64_t changes = 0;
};

constinit std::atomic<std::uint64_t> limit_changes = 0;
[[gnu::tls_model("initial-exec")]] constinit thread_local Known known_limit;

template <class T>
T after_setting(T outcome) {
  forget_size_limit();
  return outcome;
}

}  // namespace

std::uint64_t size_limit() { return std::min(file_size_limit(), kMaxOffset); }

std::uint64_t recent_size_limit(std::uint64_t tick) {
  const std::uint64_t changes = limit_changes.load();
  if (known_limit.tick != tick || known_limit.changes != changes)
    known_limit = {size_limit(), tick, changes};
  return known_limit.limit;
}

void forget_size_limit() { limit_changes.fetch_add(1); }

}  // namespace harl::shim

using namespace harl::shim;

HARL_EXPORT int setrlimit(__rlimit_resource_t resource, const rlimit* limit) noexcept {
  return after_setting(REAL(setrlimit)(resource, limit));
}

HARL_EXPORT int prlimit(pid_t process, __rlimit_resource resource, const rlimit* limit,
                        rlimit* former) noexcept {
  return after_setting(REAL(prlimit)(process, resource, limit, former));
}

HARL_EXPORT long ulimit(int command, ...) noexcept {
  va_list rest;
  va_start(rest, command);
  const long blocks = va_arg(rest, long);
  va_end(rest);
  return after_setting(REAL(ulimit)(command, blocks));
}
