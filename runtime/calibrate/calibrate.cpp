#include "runtime/calibrate/calibrate.hpp"

#include <algorithm>
#include <array>
#include <future>
#include <map>
#include <random>

#include "runtime/calibrate/disk.hpp"
#include "runtime/calibrate/probe.hpp"

namespace harl {
namespace {

constexpr std::size_t kFewestSamples = 4;
constexpr std::size_t kMostSamples = 2000;
constexpr unsigned kQueueDepth = 4;
constexpr int kSeriesPerDevice = 9;  // the fill, then four for reads and four for writes

using Times = std::vector<double>;  // sorted

// Quantiles, not means: a moment in which the machine is busy must not become a device's speed.
double quantile(const Times& times, double share) {
  return times[static_cast<std::size_t>(share * static_cast<double>(times.size()))];
}

class Meter {
 public:
  Meter(Probe probe, double seconds)
      : probe_(std::move(probe)), slice_(seconds / kSeriesPerDevice) {}

  // A hole is read without touching the device.
  Status fill() {
    const double end = monotonic_seconds() + slice_;
    while (size_ + Probe::kLarge <= probe_.room() &&
           (size_ < 2 * Probe::kLarge || monotonic_seconds() < end)) {
      HARL_TRY(probe_.time(Operation::write, size_, Probe::kLarge));
      size_ += Probe::kLarge;
    }
    return {};
  }

  [[nodiscard]] Result<Speed> measure(Operation operation) const {
    const double large = quantile(HARL_TRY(in_order(operation, Probe::kLarge)), 0.5);
    const double small = quantile(HARL_TRY(in_order(operation, Probe::kSmall)), 0.5);
    const Times scattered = HARL_TRY(at_random(operation, 0));
    const double queued = HARL_TRY(seconds_each_when_queued(operation));

    Speed speed;
    speed.bytes_per_second = (Probe::kLarge - Probe::kSmall) / std::max(large - small, large / 8);
    const double transfer = Probe::kSmall / speed.bytes_per_second;
    // The uniform range that has these quartiles.
    const double low = quantile(scattered, 0.25) - transfer;
    const double high = quantile(scattered, 0.75) - transfer;
    speed.startup_min = std::max({low - (high - low) / 2, low / 2, 0.0});
    speed.startup_max = std::max(low + high - speed.startup_min, speed.startup_min);
    const double mean = (speed.startup_min + speed.startup_max) / 2;
    speed.startup_sequential = std::clamp(small - transfer, 0.0, mean);
    speed.transit = std::clamp(mean + transfer - queued, 0.0,
                               std::min(speed.startup_sequential, speed.startup_min));
    return speed;
  }

 private:
  // `ends` gets the moments at which the transfers were back.
  template <class NextOffset>
  Result<Times> series(Operation operation, std::uint64_t size, NextOffset next,
                       Times* ends = nullptr) const {
    Times times;
    const double end = monotonic_seconds() + slice_;
    while (times.size() < kFewestSamples ||
           (times.size() < kMostSamples && monotonic_seconds() < end)) {
      times.push_back(HARL_TRY(probe_.time(operation, next(), size)));
      if (ends != nullptr) ends->push_back(monotonic_seconds());
    }
    std::ranges::sort(times);
    return times;
  }

  [[nodiscard]] Result<Times> in_order(Operation operation, std::uint64_t size) const {
    std::uint64_t count = 0;
    return series(operation, size, [&] { return count++ * size % size_; });
  }

  [[nodiscard]] Result<Times> at_random(Operation operation, unsigned seed,
                                        Times* ends = nullptr) const {
    std::mt19937_64 random(seed);
    return series(
        operation, Probe::kSmall,
        [&] { return random() % (size_ / Probe::kSmall) * Probe::kSmall; }, ends);
  }

  // With a queue before the device, the way there and back is hidden. This goes by the pace of all
  // clients together: where writes wait for a lock, one client can pass the others again and again.
  [[nodiscard]] Result<double> seconds_each_when_queued(Operation operation) const {
    std::array<Times, kQueueDepth> ends;
    std::vector<std::future<Result<Times>>> clients;
    for (unsigned client = 0; client < kQueueDepth; ++client) {
      clients.push_back(std::async(std::launch::async, [this, operation, client, &ends] {
        return at_random(operation, client + 1, &ends[client]);
      }));
    }
    Times all;
    for (unsigned client = 0; client < kQueueDepth; ++client) {
      HARL_TRY(clients[client].get());
      all.insert(all.end(), ends[client].begin(), ends[client].end());
    }
    std::ranges::sort(all);
    constexpr std::size_t kSpan = std::size_t{2} * kQueueDepth;
    Times paces;
    for (std::size_t i = kSpan; i < all.size(); ++i)
      paces.push_back((all[i] - all[i - kSpan]) / kSpan);
    std::ranges::sort(paces);
    return quantile(paces, 0.5);
  }

  Probe probe_;
  double slice_;
  std::uint64_t size_ = 0;
};

Status measure_in_turn(const std::vector<DeviceProfile*>& profiles, double seconds) {
  for (DeviceProfile* profile : profiles) {
    Meter meter(HARL_TRY(Probe::open(profile->device.path)),
                seconds / static_cast<double>(profiles.size()));
    HARL_TRY(meter.fill());
    profile->read = HARL_TRY(meter.measure(Operation::read));
    profile->write = HARL_TRY(meter.measure(Operation::write));
  }
  return {};
}

}  // namespace

Result<std::vector<DeviceProfile>> calibrate(const std::vector<Device>& devices,
                                             const CalibrationOptions& options) {
  std::vector<DeviceProfile> profiles(devices.size());
  std::map<std::string, std::vector<DeviceProfile*>> by_disk;
  for (std::size_t i = 0; i < devices.size(); ++i) {
    // Otherwise an unmounted device would be given the speed of the disk under its mount point.
    HARL_TRY(identify_device(devices[i].path));
    profiles[i].device = devices[i];
    by_disk[HARL_TRY(disk_of(devices[i].path)).name].push_back(&profiles[i]);
  }

  const double start = monotonic_seconds();
  std::vector<std::future<Status>> disks;
  disks.reserve(by_disk.size());
  for (const auto& disk : by_disk) {
    disks.push_back(std::async(std::launch::async, measure_in_turn, disk.second, options.seconds));
  }
  for (auto& disk : disks) {
    while (disk.wait_for(std::chrono::milliseconds(100)) != std::future_status::ready) {
      const double done = std::min((monotonic_seconds() - start) / options.seconds, 1.0);
      if (options.progress) options.progress(done);
    }
    HARL_TRY(disk.get());
  }
  return profiles;
}

}  // namespace harl
