#include "planner/copying.hpp"

#include "planner/model/traced_time.hpp"

namespace harl::planner {
namespace {

// Small files under a root are mostly scripts and settings. They are copied only for a clear gain.
constexpr double kGainForSmallFiles = 2;
constexpr double kLeastSavingSeconds = 0.05;
// To find a copy, and to open its record and its backing file.
constexpr double kOpeningSeconds = 50e-6;

// The device for a copy that has no layout of its own. No one has measured the nodes' own drives,
// so they are taken for modest SSDs.
DeviceProfile home_of_copies(const Options& options) {
  constexpr Speed kModestSsd{100e-6, 100e-6, 100e-6, 500e6};
  if (options.copies_are_local) return {{"local", DeviceClass::ssd}, kModestSsd, kModestSsd, true};
  const auto ssd = std::ranges::find(options.profiles, DeviceClass::ssd,
                                     [](const DeviceProfile& one) { return one.device.kind; });
  return ssd != options.profiles.end() ? *ssd : options.profiles.front();
}

// Each byte once, however often it is read.
double bytes_read_in_a_run(const Family& family, double runs) {
  double bytes = 0;
  family.for_each_transfer([&](std::uint32_t file, const Request& request) {
    if (request.operation == Operation::read)
      bytes += family.files[file]->sampling.weight * request.size;
  });
  return std::min(bytes / runs, static_cast<double>(family.bytes_between(0, kMaxOffset)));
}

}  // namespace

Status add_copying(PlanEntry& entry, const Family& family, const Problem& problem,
                   const Options& options) {
  const Prediction runs = count_runs(family);
  Copying copy{runs.write == 0, options.is_input && options.is_input(family.name)};
  if (runs.read == 0) {
    if (copy.is_input && entry.layout) entry.copy = copy;
    return {};
  }
  const bool needs_gain = !entry.layout && !copy.is_input;
  if (needs_gain && (!copy.only_read || entry.plain.read < kLeastSavingSeconds)) return {};

  double seconds = entry.predicted.read;
  if (!entry.layout || options.copies_are_local) {
    seconds = HARL_TRY(problem.predict_on(home_of_copies(options), family)).read / runs.read +
              kOpeningSeconds * static_cast<double>(family.files.size());
  }
  const double saving = std::max(entry.plain.read - seconds, 0.0);
  if (needs_gain &&
      (saving < kLeastSavingSeconds || entry.plain.read < kGainForSmallFiles * seconds))
    return {};
  if (!options.copies_are_local) copy.seconds = seconds;
  copy.benefit = static_cast<std::uint64_t>(
      std::min(saving * 1e9 * kMiB / bytes_read_in_a_run(family, runs.read), 1e18));
  entry.copy = copy;
  if (!entry.layout) entry.reason = "copied to SSD as it is read: its files stay plain";
  return {};
}

}  // namespace harl::planner
