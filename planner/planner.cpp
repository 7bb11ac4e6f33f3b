#include "planner/planner.hpp"

#include <array>
#include <map>

#include "planner/model/load_model.hpp"
#include "planner/policy/policy.hpp"
#include "planner/search/rounds.hpp"
#include "runtime/base/text.hpp"

namespace harl::planner {
namespace {

struct Policy {
  std::string_view name;
  Result<std::vector<Choice>> (*choose)(const Problem&);
  std::uint64_t plain_up_to;  // families whose files are no larger stay plain
};

constexpr std::array kPolicies{
    Policy{"auto", choose_by_load, 64 * kKiB},
    Policy{"harl", choose_by_paper, 0},
};

// A prediction uses other random seeks than the search did, which would favour its own luck.
constexpr std::uint64_t kPredictionSeed = 1;

std::string_view cause_of(Route route) {
  switch (route) {
    case Route::mmap:
      return "the program maps it into memory";
    case Route::linux_aio:
      return "the program uses Linux AIO on it";
    case Route::io_uring:
      return "the program uses io_uring on it";
    case Route::executed:
      return "it is run as a program";
    case Route::handed_over:
      return "its descriptor goes to a program without the library";
    case Route::standard_error:
      return "it serves as standard error";
  }
  return "the library cannot serve it";
}

std::optional<std::string> why_plain(const Family& family, const Policy& policy) {
  for (const FileTrace* file : family.files) {
    if (!file->routes.empty()) return std::string(cause_of(file->routes.front()));
  }
  if (family.transfers == 0) return "no data was read or written";
  if (family.largest() <= policy.plain_up_to) {
    return text("at ", format_size(policy.plain_up_to),
                " or less, placing costs more than it gains");
  }
  return std::nullopt;
}

}  // namespace

std::vector<std::string> policy_names() {
  std::vector<std::string> names;
  names.reserve(kPolicies.size());
  for (const Policy& policy : kPolicies) names.emplace_back(policy.name);
  return names;
}

Result<Plan> make_plan(const Trace& trace, const Options& options) {
  const auto* policy = std::ranges::find(kPolicies, options.policy, &Policy::name);
  if (policy == kPolicies.end()) return fail(EINVAL, "there is no policy " + options.policy);
  Problem problem{HARL_TRY(Machine::make(options.profiles, options.disks)),
                  {},
                  options.ssd_capacity,
                  options.progress ? options.progress : [](double) {}};

  Plan plan;
  plan.policy = options.policy;
  for (const DeviceProfile& profile : options.profiles) plan.devices.push_back(profile.device);
  std::map<std::string, std::size_t> kin;            // into problem.families
  std::vector<std::vector<std::size_t>> entries_of;  // each of those
  for (Family& family : group_into_families(trace)) {
    PlanEntry& entry = plan.entries.emplace_back();
    entry.family = family.name;
    entry.file_size = family.largest();
    entry.file_count = family.files.size();
    if (const auto cause = why_plain(family, *policy)) {
      entry.reason = "stays plain: " + *cause;
      continue;
    }
    problem.transfers += family.transfers;
    const auto [found, is_first] = kin.try_emplace(kin_of(family.name), kin.size());
    if (is_first) {
      problem.families.push_back(std::move(family));
      entries_of.emplace_back();
    } else {
      problem.families[found->second].absorb(family);
    }
    entries_of[found->second].push_back(plan.entries.size() - 1);
  }

  const std::vector<Choice> choices = HARL_TRY(policy->choose(problem));
  const Layout baseline = HARL_TRY(Layout::make({{0, fixed_round(problem.machine, 64 * kKiB)}}));
  for (std::size_t i = 0; i < choices.size(); ++i) {
    const Family& family = problem.families[i];
    const Workload workload =
        std::move(sample_regions(family, {0}, 8 * problem.sample_size(family)).front());
    const Prediction planned =
        simulate(problem.machine, choices[i].layout, workload, kPredictionSeed);
    const Prediction striped = simulate(problem.machine, baseline, workload, kPredictionSeed);
    for (const std::size_t index : entries_of[i]) {
      PlanEntry& entry = plan.entries[index];
      entry.layout = choices[i].layout;
      entry.reason = choices[i].reason;
      entry.planned = planned;
      entry.baseline = striped;
    }
  }
  return plan;
}

}  // namespace harl::planner
