// LiU's method: segments of strong locality have their heads on SSD, and are read whole.
#include "planner/lifting.hpp"
#include "planner/policy/policy.hpp"
#include "runtime/base/text.hpp"

namespace harl::planner {

Result<Choice> lift_family(const Problem& problem, const Family& family, const Remap& remap,
                           std::uint64_t capacity) {
  const Machine& machine = problem.machine;
  const SegmentSize size = segment_size(machine);
  const std::vector<Region> regions{{0, segment_round(machine)}};
  if (problem.buffer < size.bytes()) {
    return Choice{
        HARL_TRY(Layout::make(regions, remap)),
        text("nothing lifted, since the buffer holds no segment of ", format_size(size.bytes()))};
  }
  const std::vector<Locality> localities = measure_locality(family, size.bytes(), problem.buffer);
  Lifts lifts = HARL_TRY(choose_lifts(machine, localities, family.sizes, capacity));
  std::string reason =
      text("the heads of ", lifts.count(), " of the ", localities.size(),
           " segments read lifted to SSD, by locality; ", about_reading_ahead(size.bytes()));
  return Choice{HARL_TRY(Layout::make(regions, remap, std::move(lifts))),
                std::move(reason),
                {.segment = size.bytes()}};
}

Result<std::vector<Choice>> choose_by_locality(const Problem& problem) {
  // Each family has its share of the capacity, and what those before it have left.
  std::uint64_t capacity = problem.ssd_capacity.value_or(kMaxOffset);
  double bytes = problem.bytes();
  return problem.for_each_family([&](const Family& family) -> Result<Choice> {
    const auto own = static_cast<double>(family.bytes_between(0, kMaxOffset));
    const auto share = own < bytes
                           ? static_cast<std::uint64_t>(own / bytes * static_cast<double>(capacity))
                           : capacity;
    Choice choice = HARL_TRY(lift_family(problem, family, {}, share));
    capacity -= std::min(capacity, ssd_bytes(problem.machine, choice.layout, family));
    bytes -= own;
    return choice;
  });
}

}  // namespace harl::planner
