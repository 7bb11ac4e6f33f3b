#include "runtime/small/gauge.hpp"

#include <sys/statvfs.h>

#include <algorithm>
#include <array>
#include <map>
#include <mutex>

#include "runtime/base/clock.hpp"
#include "runtime/base/text.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kPeriod = 1'000'000'000;
constexpr std::uint64_t kMemoryOfMoves = 60 * kPeriod;  // their count halves in this time

struct Gauges {
  std::mutex mutex;
  std::map<dev_t, Gauge> by_device;
};

Gauges& gauges() {
  static auto* const instance = new Gauges;
  return *instance;
}

double free_share(int fd) {
  struct statvfs space {};
  if (::fstatvfs(fd, &space) != 0 || space.f_blocks == 0) return 1;
  return static_cast<double>(space.f_bavail) / static_cast<double>(space.f_blocks);
}

}  // namespace

struct Gauge::Shared {
  std::atomic<std::uint64_t> last_end, busy_ns, served_bytes, blocked_bytes;

  RobustMutex mutex;  // guards all below
  Threshold threshold;
  std::uint64_t period_start;
  struct History {
    std::uint64_t inode, last_move;
    std::uint32_t moves;
  };
  std::array<History, 1024> files;  // by inode; a collision forgets a file
};

Result<Gauge*> Gauge::of(int fd) {
  const dev_t device = HARL_TRY(stat_of(fd, "the file")).st_dev;
  const std::lock_guard lock(gauges().mutex);
  if (const auto known = gauges().by_device.find(device); known != gauges().by_device.end())
    return &known->second;
  const auto initialise = [&](void* bytes) {
    auto& shared = *static_cast<Shared*>(bytes);
    shared.mutex.initialise();
    shared.threshold = Threshold(free_share(fd));
    shared.period_start = monotonic_ns();
  };
  Result<SharedMemory> joined = SharedMemory::join(text("small1-", to_hex(device)), sizeof(Shared),
                                                   sizeof(Shared), initialise);
  SharedMemory memory =
      joined ? std::move(*joined) : HARL_TRY(SharedMemory::anonymous(sizeof(Shared)));
  if (!joined) initialise(memory.data());
  return &gauges().by_device.try_emplace(device, std::move(memory)).first->second;
}

void Gauge::leave_all() {
  const std::lock_guard lock(gauges().mutex);
  for (auto& [device, gauge] : gauges().by_device) gauge.memory_.leave();
}

// Needs no count of requests in flight, which a killed process would leave too high.
void Gauge::note(std::uint64_t start, std::uint64_t bytes) {
  const std::uint64_t end = monotonic_ns();
  const std::uint64_t before = shared().last_end.exchange(end, std::memory_order_relaxed);
  shared().busy_ns.fetch_add(end - std::clamp(before, start, end), std::memory_order_relaxed);
  (before > start ? shared().blocked_bytes : shared().served_bytes)
      .fetch_add(bytes, std::memory_order_relaxed);
}

Gauge::Reading Gauge::read(int fd, std::uint32_t new_moves) {
  const std::uint64_t inode =
      stat_of(fd, "").map([](const struct stat& status) { return status.st_ino; }).value_or(0);
  Shared& all = shared();
  const std::lock_guard lock(all.mutex);
  const std::uint64_t time = monotonic_ns();
  if (const std::uint64_t elapsed = time - all.period_start; elapsed >= kPeriod) {
    const RootLoad load{free_share(fd),
                        static_cast<double>(all.busy_ns.exchange(0)) / static_cast<double>(elapsed),
                        all.served_bytes.exchange(0), all.blocked_bytes.exchange(0)};
    for (std::uint64_t periods = std::min<std::uint64_t>(elapsed / kPeriod, 64); periods > 0;
         --periods)
      all.threshold.observe(load);
    all.period_start = time;
  }
  Shared::History& history = all.files[inode % all.files.size()];
  const std::uint64_t halvings =
      std::min<std::uint64_t>((time - history.last_move) / kMemoryOfMoves, 31);
  const std::uint32_t moves = (history.inode == inode ? history.moves >> halvings : 0) + new_moves;
  if (new_moves > 0) history = {inode, time, moves};
  return {all.threshold, moves};
}

std::uint64_t Gauge::move_out_above(int fd, std::uint64_t cap) {
  const Reading reading = read(fd, 0);
  return reading.threshold.move_out_above(cap, reading.moves);
}

std::uint64_t Gauge::move_back_below(int fd, std::uint64_t cap) {
  const Reading reading = read(fd, 0);
  return reading.threshold.move_back_below(cap, reading.moves);
}

void Gauge::note_move(int fd) { read(fd, 1); }

}  // namespace harl
