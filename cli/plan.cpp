#include <memory>
#include <nlohmann/json.hpp>

#include "cli/calibrate.hpp"
#include "cli/command.hpp"
#include "cli/output.hpp"
#include "planner/planner.hpp"
#include "runtime/calibrate/disk.hpp"
#include "runtime/trace/reader.hpp"
#include "runtime/workspace/documents.hpp"

namespace harl::cli {
namespace {

struct Arguments {
  std::string policy = "auto";
  bool json = false;
  bool quiet = false;
};

Result<std::vector<std::uint32_t>> shared_disks(const std::vector<Device>& devices) {
  std::vector<std::string> names;
  std::vector<std::uint32_t> firsts;
  for (const Device& device : devices) {
    const Disk disk = HARL_TRY(disk_of(device.path));
    names.push_back(disk.local ? disk.name : "at " + device.path);
    firsts.push_back(
        static_cast<std::uint32_t>(std::ranges::find(names, names.back()) - names.begin()));
  }
  return firsts;
}

// The predicted gain over 64 KiB stripes, for each operation that was traced.
std::vector<std::pair<std::string, double>> gains_of(const PlanEntry& entry) {
  std::vector<std::pair<std::string, double>> gains;
  if (entry.planned.read > 0) gains.emplace_back("read", entry.baseline.read / entry.planned.read);
  if (entry.planned.write > 0) {
    gains.emplace_back("write", entry.baseline.write / entry.planned.write);
  }
  return gains;
}

void print_as_text(const Plan& plan) {
  for (const PlanEntry& entry : plan.entries) {
    print(text(shown_path(entry.family), ": ", counted(entry.file_count, "file"),
               entry.file_count > 1 ? " of up to " : " of ", format_size(entry.file_size)));
    print("  " + entry.reason);
    if (!entry.layout) continue;
    print(format_layout(*entry.layout, plan.devices));
    std::string gains;
    for (const auto& [operation, gain] : gains_of(entry)) {
      gains += text(gains.empty() ? "" : ", ", format_fixed(gain, 2), "x ", operation);
    }
    print("  predicted gain over 64 KiB stripes: " + gains);
  }
}

void print_as_json(const Plan& plan, const Trace& trace) {
  const auto seconds = [](const Prediction& prediction) {
    return nlohmann::json{{"read", prediction.read}, {"write", prediction.write}};
  };
  nlohmann::json families = nlohmann::json::array();
  for (const PlanEntry& entry : plan.entries) {
    nlohmann::json gain = nlohmann::json::object();
    for (const auto& [operation, value] : gains_of(entry)) gain[operation] = value;
    families.push_back({{"family", escape_name(entry.family)},
                        {"file_count", entry.file_count},
                        {"file_size", entry.file_size},
                        {"reason", entry.reason},
                        {"layout", entry.layout ? layout_json(*entry.layout) : nlohmann::json()},
                        {"planned_seconds", seconds(entry.planned)},
                        {"baseline_seconds", seconds(entry.baseline)},
                        {"gain", gain}});
  }
  std::uint64_t requests = 0;
  for (const FileTrace& file : trace.files) requests += file.requests.size();
  print_json({{"policy", plan.policy},
              {"requests", requests},
              {"devices", devices_json(plan.devices)},
              {"families", families}});
}

Result<Plan> plan_for(const Workspace& workspace, const Trace& trace, const Arguments& arguments) {
  HARL_TRY(workspace.check_devices());
  planner::Options options;
  options.policy = arguments.policy;
  options.profiles = HARL_TRY(ensure_profiles(workspace, !arguments.quiet));
  options.disks = HARL_TRY(shared_disks(workspace.config().devices));
  options.ssd_capacity = workspace.config().ssd_capacity;
  Progress progress("planning", !arguments.quiet);
  options.progress = [&](double done) { progress.update(done); };
  return planner::make_plan(trace, options);
}

Status run(const Arguments& arguments) {
  const Workspace workspace = HARL_TRY(Workspace::find());
  const LoadedTraces loaded = HARL_TRY(load_traces(workspace));
  if (!loaded.damage.empty()) complain(loaded.damage);
  if (loaded.runs.empty() && loaded.trace.files.empty()) {
    if (!loaded.damage.empty()) return already_reported();
    return fail(ENOENT, text(shown_path(workspace.directory()),
                             " has no finished traces; run the program with `harl run` first"));
  }

  Plan plan = HARL_TRY(plan_for(workspace, loaded.trace, arguments));
  plan.runs = loaded.runs;
  HARL_TRY(save_plan(workspace, plan));
  if (arguments.json) {
    print_as_json(plan, loaded.trace);
  } else if (!arguments.quiet) {
    plan.entries.empty() ? print("the traces name no file to place") : print_as_text(plan);
  }
  return {};
}

}  // namespace

Command plan_command() {
  const auto a = std::make_shared<Arguments>();
  return {"plan",
          "Choose a layout for each traced file",
          {{"--policy", &a->policy, "auto, or one paper's method alone", "POLICY", false,
            planner::policy_names()},
           json_option(a->json),
           {"--quiet", &a->quiet, "Print only errors"}},
          [a] { return run(*a); }};
}

}  // namespace harl::cli
