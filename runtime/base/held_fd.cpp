#include "runtime/base/held_fd.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <map>
#include <mutex>
#include <optional>

#include "runtime/base/clock.hpp"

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

// Programs seldom change it, so the answer may be a second old unless it must be `fresh`.
int descriptor_limit(bool fresh) {
  static constinit std::atomic<int> known = 0;
  static constinit std::atomic<std::uint64_t> known_at = 0;
  if (!fresh && tick_ns() - known_at.load() < kSecond) return known.load();
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  known.store(static_cast<int>(std::min<rlim_t>(limit.rlim_cur, 1 << 20)));
  known_at.store(tick_ns());
  return known.load();
}

// A number above 1024 would grow the kernel's table a second time.
constexpr int kHighestFloor = 512;

// Neighbours go in one call.
void close_all(std::vector<int>& fds) {
  const int saved = errno;
  std::sort(fds.begin(), fds.end());
  for (std::size_t first = 0, last = 0; first < fds.size(); first = ++last) {
    while (last + 1 < fds.size() && fds[last + 1] == fds[last] + 1) ++last;
    const auto number = [&](std::size_t i) { return static_cast<unsigned>(fds[i]); };
    if (last > first && ::close_range(number(first), number(last), 0) == 0) continue;
    for (std::size_t i = first; i <= last; ++i) ::close(fds[i]);
  }
  errno = saved;
}

}  // namespace

// The kernel makes the room before it finds that there is nothing to duplicate.
void HeldFd::grow_table() { ::dup3(-1, kHighestFloor, 0); }

HeldFd::~HeldFd() {
  const std::lock_guard lock(registry().mutex);
  if (const int fd = fd_.load(); fd >= 0) {
    registry().by_number.erase(fd);
    const UniqueFd closer(fd);
  }
}

void HeldFd::close(std::span<HeldFd* const> holders) {
  std::vector<int> fds;
  const std::lock_guard lock(registry().mutex);
  for (HeldFd* holder : holders) {
    if (const int fd = holder->take_if_idle(); fd >= 0) fds.push_back(fd);
  }
  close_all(fds);
}

void HeldFd::disinherit() {
  const std::lock_guard lock(registry().mutex);
  const UniqueFd closer(take_if_idle());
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
  Opened one{this, std::move(fd)};
  adopt({&one, 1});
}

void HeldFd::adopt(std::span<Opened> opened) {
  if (opened.empty()) return;
  const auto move_up = [](int fd, bool fresh) {
    const int floor = std::min(descriptor_limit(fresh) / 2, kHighestFloor);
    return fd < floor ? ::fcntl(fd, F_DUPFD_CLOEXEC, floor) : fd;
  };
  std::vector<int> needless;
  std::size_t held = 0;
  for (Opened& one : opened) {
    int fd = one.fd.release();
    int high = move_up(fd, false);
    if (high < 0) high = move_up(fd, true);
    if (high > fd) needless.push_back(std::exchange(fd, high));
    const std::lock_guard lock(registry().mutex);
    if (one.holder->fd_.load() >= 0) {
      needless.push_back(fd);
      continue;
    }
    if (fd < lowest_.load()) lowest_.store(fd);
    registry().by_number[fd] = one.holder;
    held = registry().by_number.size();
    one.holder->fd_.store(fd);
  }
  close_all(needless);
  const auto most = static_cast<std::size_t>(std::clamp(descriptor_limit(held > 16) / 4, 8, 4096));
  while (held > most && give_one_back()) --held;
}

// -1 if it is closed or in use.
int HeldFd::take_if_idle() {
  if (pins_.load() != 0) return -1;
  const int fd = fd_.exchange(-1);
  if (pins_.load() != 0) {
    fd_.store(fd);
    return -1;
  }
  registry().by_number.erase(fd);
  return fd;
}

bool HeldFd::close_if_idle() {
  const UniqueFd closer(take_if_idle());
  if (closer && before_close_ != nullptr) before_close_(closer.get());
  return static_cast<bool>(closer);
}

Status HeldFd::keep_reserve() {
  static auto* const spares = new std::array<std::optional<HeldFd>, kReserve>;
  for (std::optional<HeldFd>& spare : *spares) {
    {
      const std::lock_guard lock(registry().mutex);
      if (registry().by_number.size() > kReserve) break;  // one may never be given back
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
  if (all.by_number.size() <= keep + (keep > 0 ? 1 : 0)) return false;
  auto next = all.by_number.upper_bound(all.hand);
  for (std::size_t left = all.by_number.size(); left > 0; --left, ++next) {
    if (next == all.by_number.end()) next = all.by_number.begin();
    all.hand = next->first;
    if (next->second->before_close_ == nullptr && next->second->close_if_idle()) return true;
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

void HeldFd::forget_all() {
  for (const auto& [fd, held] : std::exchange(registry().by_number, {})) {
    held->fd_.store(-1);
    held->pins_.store(0);
  }
}

}  // namespace harl
