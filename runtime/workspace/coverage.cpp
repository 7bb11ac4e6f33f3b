#include "runtime/workspace/coverage.hpp"

namespace harl {

Coverage::Coverage(Config config, std::vector<Rule> rules, std::optional<Plan> plan)
    : config_(std::move(config)), rules_(std::move(rules)) {
  if (!plan || plan->devices != config_.devices) return;
  policy_ = plan->policy;
  for (PlanEntry& entry : plan->entries) {
    std::string family = entry.family;
    entries_.emplace(std::move(family), std::move(entry));
  }
}

Result<Coverage> Coverage::load(const Workspace& workspace) {
  std::vector<Rule> rules = HARL_TRY(load_rules(workspace));
  std::optional<Plan> plan = HARL_TRY(load_plan(workspace));
  return Coverage(workspace.config(), std::move(rules), std::move(plan));
}

const Rule* Coverage::rule_for(std::string_view path) const { return nearest_rule(rules_, path); }

const PlanEntry* Coverage::entry_for(std::string_view path) const {
  const auto found = entries_.find(family_of(path));
  return found == entries_.end() ? nullptr : &found->second;
}

std::optional<Placement> Coverage::placement_for(std::string_view path) const {
  const Rule* rule = rule_for(path);
  const PlanEntry* entry = entry_for(path);
  std::optional<Layout> layout;
  if (rule != nullptr) {
    layout = striped_layout(rule->stripes, config_.devices);
  } else if (entry != nullptr) {
    layout = entry->layout;
  }
  if (!layout) return std::nullopt;
  return Placement{.layout = std::move(*layout),
                   .devices = config_.devices,
                   .policy = rule != nullptr ? "set" : policy_,
                   .expected_size = entry != nullptr ? entry->file_size : 0,
                   .workspace = config_.id,
                   .ssd_capacity = config_.ssd_capacity,
                   .options = rule == nullptr ? entry->options : FileOptions()};
}

}  // namespace harl
