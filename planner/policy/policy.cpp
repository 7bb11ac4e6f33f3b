#include "planner/policy/policy.hpp"

#include <algorithm>
#include <bit>

#include "planner/model/load_model.hpp"
#include "planner/model/opening.hpp"
#include "planner/model/page_cache.hpp"
#include "planner/model/shaping.hpp"
#include "planner/search/rounds.hpp"

namespace harl::planner {
namespace {

// A prediction uses other random seeks than the search did, which would favour its own luck.
constexpr std::uint64_t kPredictionSeed = 1;

constexpr std::uint64_t kLargestSegment = 16 * kMiB;
constexpr std::uint64_t kSegmentsPerReader = 3;  // one in use, one loading, one being let go

}  // namespace

std::size_t Problem::sample_size(const Family& family) const {
  constexpr std::uint64_t kAllowance = 32768;
  return std::clamp<std::uint64_t>(kAllowance * family.traced / transfers, 64, 8192);
}

double Problem::bytes() const {
  double sum = 0;
  for (const Family& family : families) {
    sum += static_cast<double>(family.bytes_between(0, kMaxOffset));
  }
  return sum;
}

double Problem::even_ssd_share() const {
  return ssd_capacity ? std::min(static_cast<double>(*ssd_capacity) / bytes(), 1.0) : 1;
}

Round Problem::usual_round() const {
  const double limit = machine.count(DeviceClass::hdd) > 0 ? even_ssd_share() : 1;
  for (std::uint64_t stripe = kUsualStripe;; stripe -= kGrain) {
    Round round = paired_round(machine, kUsualStripe, stripe);
    if (ssd_share(machine, round) <= limit) return round;
  }
}

std::uint64_t Problem::largest_segment(const Family& family) const {
  std::uint64_t readers = 1;
  const std::vector<Workload> whole = sample_regions(family, {0}, 64);
  for (const Phase& phase : whole.front().phases) {
    if (phase.operation == Operation::read) readers = std::max(readers, phase.lanes.size());
  }
  const std::uint64_t room = std::bit_floor(buffer / (kSegmentsPerReader * readers));
  return room < kSmallestSegment ? 0 : std::min(room, kLargestSegment);
}

Result<Prediction> Problem::predict(const Family& family, const Layout& layout,
                                    const FileOptions& options) const {
  const Family placed = family.larger_than(options.small_limit);
  if (placed.transfers == 0) return Prediction();
  const BehindCache cache = behind_cache(placed, machine, Cache::as_traced, options);
  if (cache.devices.transfers == 0) return cache.memory;
  std::optional<Family> seen = packed(cache.devices, layout.remap());
  if (!seen) return fail(E2BIG, "the layout of " + family.name + " shatters its requests");
  if (machine.is_cached()) {
    seen = advised(*seen);
  } else if (options.segment > 0 && options.segment <= buffer) {
    seen = read_ahead(*seen, options.segment);
  }
  const Prediction devices =
      simulate(machine, layout, sample_regions(*seen, {0}, 8 * sample_size(family)).front(),
               kPredictionSeed);
  const double overlap = options.early_write_back != 0
                             ? cache.in_order_share * std::min(cache.memory.write, devices.write)
                             : 0;
  const double slowdown = options.read_around != 0 ? slowdown_of_blocks(machine, layout) : 1;
  const double seeking = options.early_write_back != 0 && cache.has_many_writers
                             ? slowdown_of_writers(machine, layout)
                             : 1;
  return Prediction{cache.memory.read + slowdown * devices.read,
                    cache.memory.write + seeking * devices.write - overlap +
                        cache.syncs * sync_seconds(machine, layout)};
}

Result<Prediction> Problem::predict_on(const DeviceProfile& device, const Family& family) const {
  const Problem alone{HARL_TRY(Machine::make({device})),    {}, {}, 0, {},
                      std::max(transfers, family.transfers)};
  return alone.predict(family, HARL_TRY(Layout::make({{0, {{0, kMiB}}}})), {});
}

Result<std::vector<Choice>> Problem::for_each_family(
    const std::function<Result<Choice>(const Family&)>& choose) const {
  std::vector<Choice> choices;
  for (const Family& family : families) {
    choices.push_back(HARL_TRY(choose(family)));
    progress(static_cast<double>(choices.size()) / static_cast<double>(families.size()));
  }
  return choices;
}

std::string about_reading_ahead(std::uint64_t segment) {
  return text("reads in order are loaded ", format_size(segment), " ahead");
}

std::uint64_t ssd_bytes(const Machine& machine, const Layout& layout, const Family& family) {
  std::uint64_t bytes = 0;
  for (std::uint32_t device = 0; device < machine.size(); ++device) {
    if (!machine.is_ssd(device)) continue;
    for (const std::uint64_t size : family.sizes) bytes += layout.bytes_on(device, size);
  }
  return bytes;
}

}  // namespace harl::planner
