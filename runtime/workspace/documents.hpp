// The workspace's JSON files: plan, device profiles and rules
// (docs/reference/formats/workspace.md).
#pragma once

#include <nlohmann/json_fwd.hpp>

#include "runtime/base/function_ref.hpp"
#include "runtime/workspace/plan.hpp"
#include "runtime/workspace/profile.hpp"
#include "runtime/workspace/rules.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl {

inline constexpr std::size_t kMaxDocumentBytes = 64 * kMiB;

// `name` is for messages. `base` is Workspace::base().
Result<Plan> parse_plan(std::string_view bytes, std::string_view name, const std::string& base);
Result<Profiles> parse_profiles(std::string_view bytes, std::string_view name,
                                const std::string& base);
Result<std::vector<Rule>> parse_rules(std::string_view bytes, std::string_view name,
                                      const std::string& base);

std::string format_plan(const Plan& plan, const std::string& base);
std::string format_profiles(const Profiles& profiles, const std::string& base);
nlohmann::json rule_json(const Rule& rule, const std::string& path);
std::string format_rules(const std::vector<Rule>& rules, const std::string& base);

// A file that is not there gives an empty value.
Result<std::optional<Plan>> load_plan(const Workspace& workspace);
Result<Profiles> load_profiles(const Workspace& workspace);
Result<std::vector<Rule>> load_rules(const Workspace& workspace);

// Keeps what the old plan says of other families, if it is for the same devices: their traces may
// be another user's, or deleted. `last_seen(family)` says when such a one was last used, as in
// PlanEntry, or is 0. What is stored has been through trim_plan().
Status save_plan(const Workspace& workspace, const Plan& plan,
                 FunctionRef<std::uint64_t(const std::string&)> last_seen);
Status save_profiles(const Workspace& workspace, const Profiles& profiles);
Status save_rules(const Workspace& workspace, const std::vector<Rule>& rules);

}  // namespace harl
