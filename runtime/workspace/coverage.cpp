#include "runtime/workspace/coverage.hpp"

#include <algorithm>

#include "runtime/file/identity.hpp"

namespace harl {
namespace {

// In nanoseconds for each MiB. A copy that was ordered outranks any that the planner chose.
constexpr std::uint64_t kUnknownBenefit = 1'000'000;
constexpr std::uint64_t kOrderedBenefit = 1'000'000'000;
constexpr std::size_t kMostTargets = 256;

}  // namespace

Coverage::Coverage(const Workspace& workspace, std::vector<Rule> rules, std::optional<Plan> plan)
    : workspace_(workspace),
      maker_(origin_of(workspace.directory()).value_or(Origin())),
      rules_(std::move(rules)),
      plan_places_(!workspace.local().empty() && !workspace.config().inputs.empty()) {
  if (!plan || plan->devices != workspace.config().devices) return;
  policy_ = plan->policy;
  for (PlanEntry& entry : plan->entries) {
    plan_places_ |= (entry.layout && entry.course.places()) || entry.course.copies;
    if (entry.family.ends_with(kAllSmallFiles)) {
      roots_.push_back(std::move(entry));
    } else {
      std::string family = entry.family;
      entries_.emplace(std::move(family), std::move(entry));
    }
  }
}

Result<Coverage> Coverage::load(const Workspace& workspace) {
  std::vector<Rule> rules = HARL_TRY(load_rules(workspace));
  std::optional<Plan> plan = HARL_TRY(load_plan(workspace));
  return Coverage(workspace, std::move(rules), std::move(plan));
}

Cover Coverage::cover_of(std::string_view path) const {
  Cover cover{rules_for(rules_, path), workspace_.family_of(path), nullptr,
              workspace_.is_input(path)};
  if (const auto found = entries_.find(cover.family); found != entries_.end()) {
    cover.entry = &found->second;
    return cover;
  }
  for (const PlanEntry& entry : roots_) {
    const std::string_view name = entry.family;
    if (path.starts_with(name.substr(0, name.rfind('/') + 1)) &&
        entry.copy.has_value() == cover.is_input)
      cover.entry = &entry;
  }
  return cover;
}

Screen Coverage::screen() const {
  Screen screen;
  const auto add = [&](const PlanEntry& entry) {
    if (entry.layout && entry.course.places()) screen.add_family(entry.family);
  };
  for (const auto& [family, entry] : entries_) add(entry);
  std::ranges::for_each(roots_, add);
  for (const Rule& rule : rules_) {
    if (rule.stripes.value_or(Stripes()) != Stripes() || rule.small_limit.value_or(0) > 0)
      screen.add_rule(rule.path);
  }
  return screen;
}

bool Coverage::may_tell_digits_apart(std::string_view path) const {
  return std::ranges::any_of(rules_, [&](const Rule& rule) {
    return rule.path.find('*') == std::string::npos ? differ_only_in_digits(rule.path, path)
                                                    : harl::may_tell_digits_apart(rule.path, path);
  });
}

std::optional<Placement> Coverage::placement_for(const Cover& cover, bool left_to_itself) const {
  if (cover.is_input) return std::nullopt;
  const Config& config = workspace_.config();
  const Rule& rule = cover.rule;
  const PlanEntry* entry = cover.entry;
  const Course course = entry != nullptr && left_to_itself ? entry->course : Course();
  const bool planned = !rule.stripes && entry != nullptr && entry->layout && course.places();
  std::optional<Layout> layout;
  FileOptions options;
  if (planned && course.way == Course::Way::runner_up && entry->runner_up) {
    layout = entry->runner_up->layout;
    options = entry->runner_up->options;
  } else if (planned) {
    layout = entry->layout;
    options = entry->options;
  } else if (rule.stripes || rule.small_limit.value_or(0) > 0) {
    // Files that outgrow the threshold need somewhere to go, also when nothing says where.
    layout = striped_layout(rule.stripes.value_or(Stripes{kMiB, kMiB}), config.devices);
  }
  if (!layout) return std::nullopt;
  options.provisional = planned && left_to_itself && policy_ == "auto" ? 1 : 0;
  return Placement{.layout = std::move(*layout),
                   .devices = config.devices,
                   .policy = planned ? policy_ : "set",
                   .expected_size = entry != nullptr ? entry->file_size : 0,
                   .workspace = config.id,
                   .ssd_capacity = config.ssd_capacity,
                   .options = with_rule(options, rule),
                   .maker = maker_};
}

std::shared_ptr<const CopyTarget> Coverage::copy_target_for(const Cover& cover,
                                                            bool left_to_itself) {
  const Rule& rule = cover.rule;
  const PlanEntry* entry = cover.entry;
  const bool is_ordered = rule.copy || (cover.is_input && rule.stripes);
  // A local directory may be empty at every start, so waiting for a plan would gain it nothing.
  const bool is_planned =
      entry != nullptr
          ? entry->copy && (left_to_itself ? entry->course.copies : entry->copy->only_read)
          : cover.is_input && !workspace_.local().empty();
  if (rule.stripes == Stripes() || !(is_ordered || (is_planned && !rule.stripes))) return nullptr;

  const std::string key = text(entry != nullptr ? entry->family : "", "\n", describe(rule));
  if (const auto known = targets_.find(key); known != targets_.end()) return known->second;
  std::vector<Shelf> shelves = workspace_.shelves();
  if (shelves.empty()) return nullptr;
  std::optional<Layout> layout;
  FileOptions options{.small_limit = kSmallFile};
  if (rule.stripes) {
    layout = striped_layout(*rule.stripes, workspace_.config().devices);
    options = {};
  } else if (entry != nullptr && entry->layout) {
    layout = entry->layout;
    options = entry->options;
  }
  std::uint64_t benefit = entry != nullptr && entry->copy ? entry->copy->benefit : kUnknownBenefit;
  if (is_ordered) benefit = std::max(benefit, kOrderedBenefit);
  if (targets_.size() >= kMostTargets) targets_.clear();
  return targets_[key] = std::make_shared<CopyTarget>(std::move(shelves.front()), layout,
                                                      with_rule(options, rule), benefit);
}

}  // namespace harl
