#include <unistd.h>

#include <set>

#include "runtime/base/files.hpp"
#include "runtime/workspace/documents.hpp"
#include "runtime/workspace/paths.hpp"
#include "runtime/workspace/trimming.hpp"

namespace harl {
namespace {

template <class Value, class Parse>
Result<Value> load(const Workspace& workspace, const std::string& path, Parse parse) {
  const Result<std::string> bytes = read_file(path, kMaxDocumentBytes);
  if (!bytes && bytes.error().code == ENOENT) return Value();
  if (!bytes && (bytes.error().code == EFBIG || bytes.error().code == EINVAL))
    return fail(bytes.error().code,
                bytes.error().message + ", so HARL did not write it; remove it");
  if (!bytes) return Failure(bytes.error());
  return Value(HARL_TRY(parse(*bytes, escape_name(path), workspace.base())));
}

Status save(const std::string& path, const std::string& bytes) {
  if (bytes.size() <= kMaxDocumentBytes) return replace_file(path, bytes);
  return fail(EFBIG, text(escape_name(path), " would pass ", format_size(kMaxDocumentBytes),
                          "; leave files out with `exclude` in config.toml"));
}

}  // namespace

Result<std::optional<Plan>> load_plan(const Workspace& workspace) {
  std::optional<Plan> plan =
      HARL_TRY(load<std::optional<Plan>>(workspace, workspace.plan_path(), parse_plan));
  if (!plan) return plan;
  // A plan without the times at which they were seen has a family for each numbered directory.
  std::set<std::string> families;
  std::vector<PlanEntry> entries;
  for (PlanEntry& entry : plan->entries) {
    if (entry.seen == 0) entry.family = workspace.family_of(entry.family);
    if (families.insert(entry.family).second) entries.push_back(std::move(entry));
  }
  plan->entries = std::move(entries);
  return plan;
}

Result<Profiles> load_profiles(const Workspace& workspace) {
  return load<Profiles>(workspace, workspace.profiles_path(), parse_profiles);
}

Result<std::vector<Rule>> load_rules(const Workspace& workspace) {
  return load<std::vector<Rule>>(workspace, workspace.rules_path(), parse_rules);
}

Status save_plan(const Workspace& workspace, const Plan& plan,
                 FunctionRef<std::uint64_t(const std::string&)> last_seen) {
  Plan whole = plan;
  if (const auto old = load_plan(workspace).value_or(std::nullopt);
      old && old->devices == plan.devices) {
    std::set<std::string_view> planned;
    for (const PlanEntry& entry : plan.entries) planned.insert(entry.family);
    for (const PlanEntry& entry : old->entries) {
      if (planned.contains(entry.family)) continue;
      whole.entries.push_back(entry);
      whole.entries.back().seen = std::max(entry.seen, last_seen(entry.family));
    }
  }
  trim_plan(whole, workspace, static_cast<std::uint64_t>(::time(nullptr)));
  HARL_TRY(save(workspace.plan_path(), format_plan(whole, workspace.base())));
  // A preloaded script that plans between its steps means the later ones to follow this plan.
  if (const std::string_view run = environment("HARL_RUN");
      !run.empty() && run.find('/') == std::string_view::npos) {
    ::unlink(text(workspace.user_path(), "/runs/", run, ".plan").c_str());
  }
  return {};
}

Status save_profiles(const Workspace& workspace, const Profiles& profiles) {
  return save(workspace.profiles_path(), format_profiles(profiles, workspace.base()));
}

Status save_rules(const Workspace& workspace, const std::vector<Rule>& rules) {
  return save(workspace.rules_path(), format_rules(rules, workspace.base()));
}

}  // namespace harl
