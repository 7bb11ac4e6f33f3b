#include "planner/planner.hpp"

#include <array>

#include "planner/copying.hpp"
#include "planner/model/opening.hpp"
#include "planner/model/traced_time.hpp"
#include "planner/policy/policy.hpp"
#include "planner/search/rounds.hpp"
#include "runtime/base/text.hpp"

namespace harl::planner {
namespace {

struct Policy {
  std::string_view name;
  Result<std::vector<Choice>> (*choose)(const Problem&);
};

constexpr std::array kPolicies{
    Policy{"auto", choose_by_load},           Policy{"harl", choose_by_paper},
    Policy{"balance", choose_by_block_costs}, Policy{"remap", choose_by_signatures},
    Policy{"lift", choose_by_locality},       Policy{"small", choose_by_size},
};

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

std::optional<std::string> why_plain(const Family& family) {
  for (const FileTrace* file : family.files) {
    if (!file->routes.empty()) return std::string(cause_of(file->routes.front()));
  }
  if (family.transfers == 0) return "no data was read or written";
  return std::nullopt;
}

Result<Problem> empty_problem(const Options& options) {
  return Problem{HARL_TRY(Machine::make(options.profiles, options.disks, options.root)),
                 {},
                 options.ssd_capacity,
                 options.buffer,
                 options.progress ? options.progress : [](double) {},
                 0,
                 options.page_cache};
}

Prediction sum_of(const Prediction& a, const Prediction& b) {
  return {a.read + b.read, a.write + b.write};
}

Prediction for_one_run(const Prediction& all, const Prediction& runs) {
  return {all.read / std::max(runs.read, 1.0), all.write / std::max(runs.write, 1.0)};
}

Status add_choice(PlanEntry& entry, Choice choice, const Family& family, const Problem& problem,
                  const Options& options) {
  if (choice.stays_plain) {
    entry.reason = text("stays plain: its files have at most ", format_size(kSmallFile));
    entry.options = choice.options;
    return {};
  }
  const Family placed = family.larger_than(choice.options.small_limit);
  const Prediction opening = opening_seconds(problem.machine, placed);
  const auto seconds_on = [&](const Layout& layout, const FileOptions& chosen) {
    return problem.predict(family, layout, chosen).map([&](const Prediction& transfers) {
      return sum_of(transfers, opening);
    });
  };
  const Layout striped = HARL_TRY(Layout::make({{0, fixed_round(problem.machine, kUsualStripe)}}));
  entry.planned = HARL_TRY(seconds_on(choice.layout, choice.options));
  entry.baseline = HARL_TRY(seconds_on(striped, {.small_limit = choice.options.small_limit}));

  // The files that stay small take as long as they did.
  const Prediction runs = count_runs(family);
  Prediction small;
  if (placed.files.size() < family.files.size()) {
    const Prediction large = for_one_run(TracedTime(placed).seconds(), runs);
    small = {std::max(entry.plain.read - large.read, 0.0),
             std::max(entry.plain.write - large.write, 0.0)};
  }
  entry.predicted = sum_of(for_one_run(entry.planned, runs), small);
  if (options.root) {
    const Prediction all = HARL_TRY(problem.predict_on(*options.root, placed));
    entry.on_root = sum_of(for_one_run(all, runs), small);
  }
  if (!entry.plain_is_traced) entry.plain = entry.on_root;
  if (auto& second = choice.runner_up) {
    const Prediction all = HARL_TRY(seconds_on(second->layout, second->options));
    second->predicted = sum_of(for_one_run(all, runs), small);
  }
  entry.layout = std::move(choice.layout);
  entry.reason = std::move(choice.reason);
  entry.options = choice.options;
  entry.runner_up = std::move(choice.runner_up);
  return {};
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
  Problem problem = HARL_TRY(empty_problem(options));

  Plan plan;
  plan.policy = options.policy;
  for (const DeviceProfile& profile : options.profiles) plan.devices.push_back(profile.device);
  std::vector<std::size_t> entry_of;  // each of problem.families
  for (Family& family : group_into_families(trace, options.sizes)) {
    for (const FileTrace* file : family.files) {
      std::ranges::move(find_signatures(*file, trace.clients),
                        std::back_inserter(family.signatures));
    }
    if (options.on_signatures) options.on_signatures(family.signatures);
    PlanEntry& entry = plan.entries.emplace_back();
    entry.family = family.name;
    entry.file_size = family.largest();
    entry.file_count = family.files.size();
    entry.plain = for_one_run(TracedTime(family).seconds(), count_runs(family));
    entry.plain_is_traced = entry.plain.total() > 0;
    if (const auto cause = why_plain(family)) {
      entry.reason = "stays plain: " + *cause;
      HARL_TRY(add_copying(entry, family, problem, options));
      continue;
    }
    problem.transfers += family.transfers;
    problem.families.push_back(std::move(family));
    entry_of.push_back(plan.entries.size() - 1);
  }

  std::vector<Choice> choices = HARL_TRY(policy->choose(problem));
  for (std::size_t i = 0; i < choices.size(); ++i) {
    HARL_TRY(add_choice(plan.entries[entry_of[i]], std::move(choices[i]), problem.families[i],
                        problem, options));
    HARL_TRY(add_copying(plan.entries[entry_of[i]], problem.families[i], problem, options));
  }
  return plan;
}

Result<Prediction> predict(const Trace& trace, const Layout& layout,
                           const FileOptions& file_options, const Options& options) {
  Problem problem = HARL_TRY(empty_problem(options));
  if (layout.device_count() > problem.machine.size()) {
    return fail(EINVAL, "the layout names a device that has no profile; run `harl calibrate`");
  }
  Family all{"the traced files", &trace.clients};
  for (const Family& family : group_into_families(trace, options.sizes)) all.absorb(family);
  problem.transfers = all.transfers;
  return problem.predict(all, layout, file_options);
}

}  // namespace harl::planner
