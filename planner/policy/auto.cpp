// The default policy: of all the methods, what the load model finds fastest.
#include <algorithm>
#include <utility>

#include "planner/lifting.hpp"
#include "planner/model/load_model.hpp"
#include "planner/model/page_cache.hpp"
#include "planner/model/shaping.hpp"
#include "planner/policy/policy.hpp"
#include "planner/search/region_search.hpp"
#include "planner/search/round_search.hpp"
#include "planner/signatures/remapping.hpp"

namespace harl::planner {
namespace {

// A method has costs that the model leaves out, so it must gain this much.
constexpr double kWorthwhile = 1.03;

// What happens to a family's requests before they reach the regions.
struct Approach {
  Family placed;  // without the files that stay plain
  Remap remap = {};
  FileOptions options = {};
  Family seen = {};          // as the devices see it
  std::string reasons = {};  // each ends in "; "
  RegionLoad unshaped = {};  // a sample, without a remapping table or the buffer
};

// A small file that is read or written about once costs more to place than its transfers could
// gain.
bool is_mostly_small(const Family& family) {
  std::vector<std::uint64_t> traffic(family.files.size());
  family.for_each_transfer([&](std::uint32_t file, const Request& r) { traffic[file] += r.size; });
  std::size_t small = 0;
  for (std::size_t file = 0; file < traffic.size(); ++file) {
    const std::uint64_t size = family.sizes[file];
    if (size <= 64 * kKiB || (size <= kSmallFile && traffic[file] <= 4 * kSmallFile)) ++small;
  }
  return 2 * small >= traffic.size();
}

bool is_read_through_mpi(const Family& family) {
  return std::ranges::any_of(family.files, [](const FileTrace* file) {
    return std::ranges::any_of(
        file->requests, [](const Request& r) { return r.mpi && r.operation == Operation::read; });
  });
}

std::string gain_of(double before, double after) {
  return text(" (", format_fixed(before / after, 2), "x)");
}

class Approaches {
 public:
  explicit Approaches(const Problem& problem)
      : problem_(problem), ssd_limit_(problem.even_ssd_share()) {}

  [[nodiscard]] Approach best_for(const Family& family) const {
    const bool small = is_mostly_small(family);
    Approach approach{family.larger_than(small ? kSmallFile : 0)};
    if (small) approach.options.small_limit = kSmallFile;
    if (small) approach.reasons = about_small_files() + "; ";
    if (approach.placed.transfers == 0) return approach;

    const WholeReading reading = problem_.machine.is_cached()
                                     ? whole_reading(approach.placed, problem_.page_cache)
                                     : WholeReading::no;
    if (reading == WholeReading::in_strides) {
      approach.options.read_through = 1;
      approach.reasons += "all of it is read in strides, so it is read ahead whole; ";
    } else if (reading == WholeReading::scattered) {
      approach.options.read_around = 1;
      approach.reasons += "all of it is read, out of order, so it is loaded in large blocks; ";
    }
    if (problem_.machine.is_cached() && is_read_through_mpi(approach.placed) &&
        is_read_whole(approach.placed, problem_.page_cache))
      approach.options.read_at_open = 1;
    const BehindCache cache =
        behind_cache(approach.placed, problem_.machine, Cache::empty, approach.options);
    if (cache.synced_share >= 0.5) approach.options.early_write_back = 1;
    const Family unpacked = packed(cache.devices, {}).value_or(cache.devices);
    Trial best = with_buffer(unpacked);
    approach.unshaped = load_of(best.segment == 0 ? best.seen : unpacked);
    if (Remap remap = remap_for(family); !remap.empty()) {
      const double before = best.seconds > 0 ? best.seconds : seconds_of(best.seen);
      std::optional<Family> seen = packed(cache.devices, remap);
      Trial trial = seen ? with_buffer(std::move(*seen)) : Trial();
      if (seen && trial.seconds == 0) trial.seconds = seconds_of(trial.seen);
      if (seen && trial.seconds * kWorthwhile < before) {
        approach.reasons += text("patterns packed together", gain_of(before, trial.seconds), "; ");
        approach.remap = std::move(remap);
        best = std::move(trial);
      } else {
        approach.reasons += "packing its patterns would not pay; ";
      }
    }
    approach.options.segment = best.segment;
    approach.seen = std::move(best.seen);
    return approach;
  }

 private:
  struct Trial {
    Family seen;
    std::uint64_t segment = 0;
    double seconds = 0;  // 0 until there is something to compare it with
  };

  [[nodiscard]] RegionLoad load_of(const Family& seen) const {
    return {0, seen.largest(),
            std::move(sample_regions(seen, {0}, problem_.sample_size(seen)).front())};
  }

  // In one region, and with an even share of the SSDs: without enough of them, seeks matter more.
  [[nodiscard]] double seconds_of(const Family& seen) const {
    return best_round(problem_.machine, load_of(seen), ssd_limit_).seconds;
  }

  [[nodiscard]] Trial with_buffer(Family seen) const {
    // Ours would only copy what the page cache holds.
    if (problem_.machine.is_cached()) return {advised(seen)};
    if (problem_.buffer == 0 || foreseeable_share(seen) < kWorthReadingAhead) {
      return {std::move(seen)};
    }
    const std::uint64_t largest = problem_.largest_segment(seen);
    Trial best{seen, 0, seconds_of(seen)};
    // A small segment wastes less where a stream ends, and a large one seeks less.
    const std::uint64_t body = segment_size(problem_.machine).body;
    std::uint64_t tried = 0;
    for (const std::uint64_t wanted : {body / 4, body, 4 * body, largest}) {
      const std::uint64_t segment = std::min(std::max(wanted, kSmallestSegment), largest);
      if (std::exchange(tried, segment) == segment) continue;
      Trial trial{read_ahead(seen, segment), segment};
      trial.seconds = seconds_of(trial.seen);
      if (trial.seconds * kWorthwhile < best.seconds) best = std::move(trial);
    }
    return best;
  }

  const Problem& problem_;
  double ssd_limit_;
};

// Lifts take the place of the rounds' share of the SSDs, so they may use that and what is spare.
Status try_lifting(const Problem& problem, const Approach& approach, Choice& choice,
                   std::uint64_t& spare) {
  const Machine& machine = problem.machine;
  const Family& family = approach.placed;
  if (approach.options.segment == 0 || machine.count(DeviceClass::hdd) == 0 ||
      machine.count(DeviceClass::ssd) == 0 ||
      problem.largest_segment(approach.seen) < segment_size(machine).body) {
    return {};
  }
  const std::optional<Family> seen = packed(family, approach.remap);
  if (!seen) return {};
  const std::uint64_t room = spare + ssd_bytes(machine, choice.layout, family);
  Choice lifted = HARL_TRY(lift_family(problem, *seen, approach.remap, room));
  lifted.options.small_limit = choice.options.small_limit;
  const double before = HARL_TRY(problem.predict(family, choice.layout, choice.options)).total();
  const double after = HARL_TRY(problem.predict(family, lifted.layout, lifted.options)).total();
  if (lifted.layout.lifts().empty() || after * kWorthwhile >= before) return {};
  lifted.reason =
      text(approach.reasons, lifted.reason, ": faster than any round", gain_of(before, after));
  spare = room - std::min(room, ssd_bytes(machine, lifted.layout, family));
  choice = std::move(lifted);
  return {};
}

std::optional<RunnerUp> runner_up_to(const Choice& choice, const Approach& approach,
                                     const Problem& problem) {
  Candidate simple = best_simple_round(problem.machine, approach.unshaped, problem.even_ssd_share(),
                                       choice.layout);
  Result<Layout> layout = Layout::make({{0, std::move(simple.round)}});
  if (!layout) return std::nullopt;
  FileOptions options = choice.options;
  options.segment = 0;
  options.read_through = 0;
  return RunnerUp{std::move(*layout), std::string(simple.idea), options};
}

}  // namespace

Result<std::vector<Choice>> choose_by_load(const Problem& problem) {
  const Approaches finder(problem);
  std::vector<Approach> approaches;
  approaches.reserve(problem.families.size());
  std::vector<const Family*> searched;
  for (const Family& family : problem.families) {
    const Approach& approach = approaches.emplace_back(finder.best_for(family));
    if (approach.placed.transfers > 0) searched.push_back(&approach.seen);
  }
  std::vector<Striping> stripings = HARL_TRY(search_regions(problem, searched));

  std::vector<Choice> choices;
  std::uint64_t spare = problem.ssd_capacity.value_or(kMaxOffset);
  auto striping = stripings.begin();
  for (const Approach& approach : approaches) {
    if (approach.placed.transfers == 0) {
      choices.push_back(HARL_TRY(keep_small(problem)));
      choices.back().stays_plain = true;
      continue;
    }
    const std::uint64_t segment = approach.options.segment;
    choices.push_back(
        {HARL_TRY(Layout::make(std::move(striping->regions), approach.remap)),
         text(approach.reasons, segment > 0 ? about_reading_ahead(segment) + "; " : "",
              striping->reason),
         approach.options});
    ++striping;
    spare -= std::min(spare, ssd_bytes(problem.machine, choices.back().layout, approach.placed));
  }
  for (std::size_t i = 0; i < choices.size(); ++i) {
    HARL_TRY(try_lifting(problem, approaches[i], choices[i], spare));
    if (!choices[i].stays_plain)
      choices[i].runner_up = runner_up_to(choices[i], approaches[i], problem);
  }
  return choices;
}

}  // namespace harl::planner
