#include "planner/model/opening.hpp"

#include <set>

#include "runtime/dispatch/neighbourhoods.hpp"

namespace harl::planner {
namespace {

// Small transfers of the run's plan, the pointer and the record. They all go to the same places, so
// one process's wait for another's. Most of a reader's are hidden behind the data of those that
// came before it; a writer also has to sync and update the record at the end.
constexpr double kTransfersOfReader = 2;
constexpr double kTransfersOfWriter = 8;
// To read the record at the open, and to add to the counters at the close.
constexpr double kSeeksToRecord = 3;
// Where a cache serves those, what is left is the system calls.
constexpr double kCachedReaderSeconds = 100e-6;
constexpr double kCachedWriterSeconds = 400e-6;
// The backing file's journal entry and its folder's, each with a flush.
constexpr double kSeeksOfSync = 3;
constexpr double kWriteBackStep = 4 << 20;  // bytes of one backing file; see BackingFile

double mean_seek(const Speed& speed) { return (speed.startup_min + speed.startup_max) / 2; }

// Over the devices that the layout uses.
double most_of(const Machine& machine, const Layout& layout, Operation operation,
               double (*measure)(const Speed&)) {
  double most = 0;
  for (std::uint32_t device = 0; device < layout.device_count(); ++device) {
    if (layout.uses(device)) most = std::max(most, measure(machine.speed(device, operation)));
  }
  return most;
}

double seconds_of(const Machine& machine, const Family& family, Operation operation) {
  std::set<std::tuple<std::uint32_t, std::uint32_t, std::int32_t>> opens;  // file, run, process
  std::pair last(UINT32_MAX, UINT32_MAX);
  family.for_each_transfer([&](std::uint32_t file, const Request& request) {
    if (request.operation != operation) return;
    if (std::exchange(last, {file, request.client}) == std::pair(file, request.client)) return;
    const Client& client = (*family.clients)[request.client];
    opens.emplace(file, client.run, client.pid);
  });
  if (opens.empty()) return 0;
  if (machine.is_cached()) {
    return static_cast<double>(opens.size()) *
           (operation == Operation::read ? kCachedReaderSeconds : kCachedWriterSeconds);
  }
  // The record is on an SSD if there is one, and the root is taken to be as quick.
  const bool has_ssd = machine.count(DeviceClass::ssd) > 0;
  const Speed home = machine.class_speed(has_ssd ? DeviceClass::ssd : DeviceClass::hdd, operation);
  const double transfers = operation == Operation::read ? kTransfersOfReader : kTransfersOfWriter;
  return kSeeksToRecord * mean_seek(home) +
         static_cast<double>(opens.size()) * transfers * home.startup_sequential;
}

}  // namespace

double sync_seconds(const Machine& machine, const Layout& layout) {
  return kSeeksOfSync * most_of(machine, layout, Operation::write, mean_seek);
}

double slowdown_of_blocks(const Machine& machine, const Layout& layout) {
  const auto bytes_lost = [](const Speed& speed) {
    return 2 * mean_seek(speed) * speed.bytes_per_second;
  };
  return 1 + most_of(machine, layout, Operation::read, bytes_lost) / Neighbourhoods::kSize;
}

double slowdown_of_writers(const Machine& machine, const Layout& layout) {
  const auto bytes_lost = [](const Speed& speed) {
    return mean_seek(speed) * speed.bytes_per_second;
  };
  return 1 + most_of(machine, layout, Operation::write, bytes_lost) / kWriteBackStep;
}

Prediction opening_seconds(const Machine& machine, const Family& family) {
  return {seconds_of(machine, family, Operation::read),
          seconds_of(machine, family, Operation::write)};
}

}  // namespace harl::planner
