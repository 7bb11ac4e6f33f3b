#include "runtime/base/held_fd.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <map>
#include <mutex>
#include <optional>

namespace harl {
namespace {

struct Registry {
  std::mutex mutex;
  std::map<int, HeldFd*> by_number;
  int hand = 0;  // eviction goes round the numbers
};

Registry& registry() {
  static auto* const instance = new Registry;
  return *instance;
}

int descriptor_limit() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  return static_cast<int>(std::min<rlim_t>(limit.rlim_cur, 1 << 20));
}

// A number above 1024 would grow the kernel's table a second time.
int floor_under(int limit) { return std::min(limit / 2, 512); }

}  // namespace

void HeldFd::grow_table() {
  const UniqueFd any(::open("/", O_PATH | O_CLOEXEC));
  if (any)
    const UniqueFd high(::fcntl(any.get(), F_DUPFD_CLOEXEC, floor_under(descriptor_limit())));
}

HeldFd::~HeldFd() {
  const std::lock_guard lock(registry().mutex);
  if (const int fd = fd_.load(); fd >= 0) {
    registry().by_number.erase(fd);
    const UniqueFd closer(fd);
  }
}

void HeldFd::close() {
  const std::lock_guard lock(registry().mutex);
  if (fd_.load() >= 0) close_if_idle();
}

Result<HeldFd::Pin> HeldFd::pin() {
  if (Pin pin = pin_if_open()) return pin;
  Pin pin(*this);  // from here on, nothing evicts what is opened
  for (;;) {
    {
      const std::lock_guard lock(registry().mutex);
      pin.fd_ = fd_.load();
    }
    if (pin) return pin;
    adopt(HARL_TRY(opener_()));
  }
}

void HeldFd::adopt(UniqueFd fd) {
  const int limit = descriptor_limit();
  const int floor = floor_under(limit);
  if (fd.get() < floor) {
    if (UniqueFd moved(::fcntl(fd.get(), F_DUPFD_CLOEXEC, floor)); moved) fd = std::move(moved);
  }
  std::size_t held = 0;
  {
    const std::lock_guard lock(registry().mutex);
    if (fd_.load() >= 0) return;
    if (fd.get() < lowest_.load()) lowest_.store(fd.get());
    registry().by_number[fd.get()] = this;
    held = registry().by_number.size();
    fd_.store(fd.release());
  }
  if (held > static_cast<std::size_t>(std::clamp(limit / 4, 8, 4096))) give_one_back();
}

bool HeldFd::close_if_idle() {
  if (pins_.load() != 0) return false;
  const int fd = fd_.exchange(-1);
  if (pins_.load() != 0) {
    fd_.store(fd);
    return false;
  }
  registry().by_number.erase(fd);
  const UniqueFd closer(fd);
  return true;
}

Status HeldFd::keep_reserve() {
  static auto* const spares = new std::array<std::optional<HeldFd>, kReserve>;
  for (std::optional<HeldFd>& spare : *spares) {
    {
      const std::lock_guard lock(registry().mutex);
      if (registry().by_number.size() >= kReserve) break;
      if (!spare) {
        spare.emplace([]() -> Result<UniqueFd> {
          UniqueFd fd(::open("/", O_PATH | O_CLOEXEC));
          if (!fd) return fail(errno);
          return fd;
        });
      }
    }
    HARL_TRY(spare->pin());
  }
  return {};
}

bool HeldFd::give_one_back(std::size_t keep) {
  Registry& all = registry();
  const std::lock_guard lock(all.mutex);
  if (all.by_number.size() <= keep) return false;
  auto next = all.by_number.upper_bound(all.hand);
  for (std::size_t left = all.by_number.size(); left > 0; --left, ++next) {
    if (next == all.by_number.end()) next = all.by_number.begin();
    all.hand = next->first;
    if (next->second->close_if_idle()) return true;
  }
  return false;
}

bool HeldFd::vacate(int first, int last) {
  Registry& all = registry();
  for (bool found = false;; found = true) {
    std::unique_lock lock(all.mutex);
    const auto held = all.by_number.lower_bound(first);
    if (held == all.by_number.end() || held->first > last) return found;
    if (held->second->close_if_idle()) continue;
    lock.unlock();
    ::usleep(50);
  }
}

void HeldFd::after_fork() {
  if (!may_hold(0x7ffffffe)) return;
  for (const auto& [fd, held] : registry().by_number) held->pins_.store(0);
}

}  // namespace harl
