#include <unistd.h>

#include <set>

#include "runtime/base/files.hpp"
#include "runtime/workspace/documents.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl {
namespace {

template <class Value, class Parse>
Result<Value> load(const Workspace& workspace, const std::string& path, Parse parse) {
  const Result<std::string> bytes = read_file(path, kMaxDocumentBytes);
  if (!bytes && bytes.error().code == ENOENT) return Value();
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
  return load<std::optional<Plan>>(workspace, workspace.plan_path(), parse_plan);
}

Result<std::vector<DeviceProfile>> load_profiles(const Workspace& workspace) {
  return load<std::vector<DeviceProfile>>(workspace, workspace.profiles_path(), parse_profiles);
}

Result<std::vector<Rule>> load_rules(const Workspace& workspace) {
  return load<std::vector<Rule>>(workspace, workspace.rules_path(), parse_rules);
}

Status save_plan(const Workspace& workspace, const Plan& plan) {
  Plan whole = plan;
  if (const auto old = load_plan(workspace).value_or(std::nullopt);
      old && old->devices == plan.devices) {
    std::set<std::string_view> planned;
    for (const PlanEntry& entry : plan.entries) planned.insert(entry.family);
    for (const PlanEntry& entry : old->entries) {
      if (!planned.contains(entry.family)) whole.entries.push_back(entry);
    }
  }
  HARL_TRY(save(workspace.plan_path(), format_plan(whole, workspace.base())));
  // A preloaded script that plans between its steps means the later ones to follow this plan.
  if (const std::string_view run = environment("HARL_RUN");
      !run.empty() && run.find('/') == std::string_view::npos) {
    ::unlink(text(workspace.user_path(), "/runs/", run, ".plan").c_str());
  }
  return {};
}

Status save_profiles(const Workspace& workspace, const std::vector<DeviceProfile>& profiles) {
  return save(workspace.profiles_path(), format_profiles(profiles, workspace.base()));
}

Status save_rules(const Workspace& workspace, const std::vector<Rule>& rules) {
  return save(workspace.rules_path(), format_rules(rules, workspace.base()));
}

}  // namespace harl
