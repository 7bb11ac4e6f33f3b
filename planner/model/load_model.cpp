#include "planner/model/load_model.hpp"

#include <queue>
#include <utility>

#include "planner/model/device_load.hpp"

namespace harl::planner {
namespace {

// What it costs a client to hand one more sub-request to another thread.
constexpr double kHandOverSeconds = 10e-6;

// In [0, 1). A hash rather than a generator, so that all layouts meet the same seeks and a
// comparison between them has less noise.
double uniform(std::uint64_t key) {
  key = (key ^ key >> 30) * 0xbf58476d1ce4e5b9;
  key = (key ^ key >> 27) * 0x94d049bb133111eb;
  return static_cast<double>((key ^ key >> 31) >> 11) * 0x1p-53;
}

struct Queue {
  double free_at = 0;
  // Where the last request ended.
  std::uint32_t device = kMaxDevices;
  std::uint32_t file = 0;
  std::uint64_t offset = 0;
  bool head = false;
};

// The latest call that used a device, and when its last transfer there was back.
struct Call {
  std::uint64_t number = 0;
  double back_at = 0;
  bool met_lock = false;  // it came behind another to its file, on a device where writes take turns
};

// Writes that wait at a file's lock are not served in order. A client that comes straight back has
// the lock again before the next in line has woken, though not twice running. So clients that keep
// to one device finish early, and it idles at times from then on.
bool overtakes(const Layout& layout, const std::vector<Call>& calls, std::uint64_t number,
               const Access& next) {
  bool stays = true;
  for_each_sub_request(layout, next.offset, next.size, [&](const Location& share) {
    stays = stays && calls[share.device].number == number && calls[share.device].met_lock;
  });
  return stays;
}

double replay(const Machine& machine, const Layout& layout, const Phase& phase, std::uint64_t seed,
              DeviceLoad* loads = nullptr) {
  std::vector<Queue> queues(machine.size());
  std::vector<Call> calls(machine.size());
  std::vector<std::size_t> sent(phase.lanes.size());
  using Ready = std::pair<double, std::size_t>;  // when, and which lane
  std::priority_queue<Ready, std::vector<Ready>, std::greater<>> ready;
  for (std::size_t lane = 0; lane < phase.lanes.size(); ++lane) {
    // Clients never start in the order of their ranks, and a layout must not depend on it.
    ready.emplace(1e-9 * uniform(seed << 56 ^ ~lane), lane);
  }

  double now = 0;
  for (std::uint64_t number = 1; !ready.empty(); ++number) {
    now = ready.top().first;
    const std::size_t lane = ready.top().second;
    ready.pop();
    if (sent[lane] == phase.lanes[lane].size()) continue;

    double done = now;
    int pieces = 0;
    const Lane& accesses = phase.lanes[lane];
    bool may_overtake = phase.operation == Operation::write;
    const auto follows_at_once = [&](const Access& next) {
      return next.continues ||
             (std::exchange(may_overtake, false) && pieces == 1 &&
              next.file == accesses[sent[lane] - 1].file && overtakes(layout, calls, number, next));
    };
    do {
      const Access& access = accesses[sent[lane]++];
      const std::uint64_t key = seed << 56 ^ lane << 32 ^ sent[lane] << 8;
      for_each_sub_request(layout, access.offset, access.size, [&](const Location& share) {
        const Speed& speed = machine.speed(share.device, phase.operation);
        Queue& queue = queues[machine.disk(share.device)];
        const bool continues = queue.device == share.device && queue.file == access.file &&
                               queue.offset == share.offset && queue.head == share.head;
        const double startup =
            continues ? speed.startup_sequential
                      : speed.startup_min +
                            uniform(key ^ share.device) * (speed.startup_max - speed.startup_min);
        const double busy = std::max(startup - speed.transit, 0.0) +
                            static_cast<double>(share.length) / speed.bytes_per_second;
        const bool met_lock = machine.locks_for_writes(share.device) && queue.file == access.file;
        queue = {std::max(now, queue.free_at) + busy, share.device, access.file,
                 share.offset + share.length, share.head};
        if (loads != nullptr) {
          loads[share.device].busy_seconds += phase.scale * busy;
          loads[share.device].bytes += phase.scale * static_cast<double>(share.length);
          loads[share.device].requests += phase.scale;
        }
        // The transfers of one call to one device wait for each other.
        Call& call = calls[share.device];
        pieces += call.number != number ? 1 : 0;
        call = {number,
                std::max(queue.free_at, (call.number == number ? call.back_at : now) + busy) +
                    speed.transit,
                met_lock};
        done = std::max(done, call.back_at);
      });
    } while (sent[lane] < accesses.size() && follows_at_once(accesses[sent[lane]]));
    ready.emplace(done + (pieces - 1) * kHandOverSeconds, lane);
  }
  return now;
}

}  // namespace

Prediction simulate(const Machine& machine, const Layout& layout, const Workload& workload,
                    std::uint64_t seed) {
  Prediction seconds;
  for (const Phase& phase : workload.phases) {
    (phase.operation == Operation::read ? seconds.read : seconds.write) +=
        phase.scale * replay(machine, layout, phase, seed);
  }
  return seconds;
}

std::vector<DeviceLoad> device_loads(const Machine& machine, const Layout& layout,
                                     const Workload& workload) {
  std::vector<DeviceLoad> loads(machine.size());
  for (const Phase& phase : workload.phases) replay(machine, layout, phase, 0, loads.data());
  return loads;
}

}  // namespace harl::planner
