// The HARL paper's method: regions by request size, and an (HDD, SSD) stripe pair for each.
#include <cmath>

#include "planner/model/paper_model.hpp"
#include "planner/policy/policy.hpp"
#include "planner/regions.hpp"
#include "planner/search/rounds.hpp"
#include "runtime/base/text.hpp"

namespace harl::planner {
namespace {

// The paper allows as many regions as chunks of this size would make.
constexpr std::uint64_t kChunk = 64 * kMiB;
constexpr std::uint64_t kFewestAllowed = 16;
constexpr std::uint64_t kMostAllowed = 128;
// The search is quadratic in this. The step is 4 KiB for requests up to 512 KiB, and grows above.
constexpr std::uint64_t kMostSteps = 128;

// Evenly spread, with offsets from the start of the region.
std::vector<Extent> sample_of(std::span<const Extent> extents, std::uint64_t begin,
                              std::size_t size) {
  size = std::min(size, extents.size());
  const std::size_t gap = extents.size() / size;
  std::vector<Extent> sample;
  for (std::size_t i = 0; i < size; ++i) {
    // Not at the same place in every gap, where it might always meet a read, or a round's start.
    sample.push_back(extents[i * extents.size() / size + i * 7919 % gap]);
    sample.back().offset -= begin;
  }
  return sample;
}

// Algorithm 2.
Result<Round> best_pair(const Machine& machine, const std::vector<Extent>& requests,
                        double average_size, double ssd_limit) {
  const PaperModel model(machine);
  const bool has_hdd = machine.count(DeviceClass::hdd) > 0;
  const bool has_ssd = machine.count(DeviceClass::ssd) > 0;
  const auto average = static_cast<std::uint64_t>(std::ceil(average_size));
  const std::uint64_t step = round_up(round_up(average, kMostSteps) / kMostSteps);
  const std::uint64_t top = round_up(average, step);
  // The paper tries only s > h, which may not exist or not fit.
  const bool any_pair = !has_ssd || ssd_limit < 1;

  Round best;
  PaperCost least{HUGE_VAL, HUGE_VAL};
  for (std::uint64_t h = 0; h <= (has_hdd ? top : 0); h += step) {
    for (std::uint64_t s = any_pair ? 0 : h + step; s <= (has_ssd ? top : 0); s += step) {
      Round round = paired_round(machine, h, s);
      if (round.empty() || (has_hdd && ssd_share(machine, round) > ssd_limit)) continue;
      const Layout layout = HARL_TRY(Layout::make({{0, round}}));
      PaperCost cost;
      for (const Extent& request : requests) {
        cost +=
            model.cost(spread_of(machine, layout, request.offset, request.size), request.operation);
        if (cost > least) break;
      }
      if (cost <= least) {  // of equals, the largest stripes: they make the fewest pieces
        least = cost;
        best = std::move(round);
      }
    }
  }
  return best;
}

Result<Choice> choose(const Problem& problem, const Family& family, double ssd_limit) {
  const std::vector<Extent> extents = sorted_extents(family);
  const std::vector<Division> divisions =
      divide_by_size(extents, std::clamp(family.largest() / kChunk, kFewestAllowed, kMostAllowed));
  const std::size_t sample_size =
      std::clamp<std::size_t>(problem.sample_size(family) / 8 / divisions.size(), 8, 128);

  std::vector<Region> table;
  for (std::size_t i = 0; i < divisions.size(); ++i) {
    const std::size_t first = divisions[i].first;
    const std::size_t last = i + 1 < divisions.size() ? divisions[i + 1].first : extents.size();
    const std::uint64_t begin = i == 0 ? 0 : extents[first].offset;
    const auto sample =
        sample_of(std::span(extents).subspan(first, last - first), begin, sample_size);
    table.push_back({begin, HARL_TRY(best_pair(problem.machine, sample, divisions[i].average_size,
                                               ssd_limit))});
  }
  return Choice{HARL_TRY(Layout::make(merge_equal_neighbours(std::move(table)))),
                "in each region, the stripe pair that serves one request alone the fastest"};
}

}  // namespace

Result<std::vector<Choice>> choose_by_paper(const Problem& problem) {
  // The paper knows no capacity. Here every region may keep the same share of its bytes on SSD.
  const double ssd_limit = problem.even_ssd_share();
  return problem.for_each_family(
      [&](const Family& family) { return choose(problem, family, ssd_limit); });
}

}  // namespace harl::planner
