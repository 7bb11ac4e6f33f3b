#include <sys/statvfs.h>

#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/copies.hpp"
#include "cli/doctor/one_node.hpp"
#include "cli/gain.hpp"
#include "cli/output.hpp"
#include "cli/sizes.hpp"
#include "runtime/check/inventory.hpp"
#include "runtime/trace/reader.hpp"
#include "runtime/workspace/documents.hpp"

namespace harl::cli {
namespace {

using nlohmann::json;

// Each part adds itself in both forms. A fault in one part does not hide the others.
struct Report {
  json fields = json::object();
  std::vector<std::vector<std::string>> rows;
  std::vector<std::string> faults;

  template <class T>
  T take(Result<T> result) {
    if (!result) faults.push_back(describe(result.error()));
    return result ? std::move(*result) : T();
  }
};

void add_settings(const Workspace& workspace, Report& report) {
  const Config& config = workspace.config();
  report.fields = {
      {"workspace", escape_name(workspace.directory())},
      {"id", config.id.hex()},
      {"roots", json::array()},
      {"inputs", json::array()},
      {"local", config.local.empty() ? json() : json(escape_name(config.local))},
      {"local_capacity", config.local_capacity ? json(*config.local_capacity) : json()},
      {"ssd_capacity", config.ssd_capacity ? json(*config.ssd_capacity) : json()},
      {"buffer", config.buffer}};
  report.rows.push_back({"workspace", escape_name(workspace.directory())});
  for (const std::string& root : config.roots) {
    report.fields["roots"].push_back(escape_name(root));
    report.rows.push_back({"root", escape_name(root)});
  }
  for (const std::string& input : config.inputs) {
    report.fields["inputs"].push_back(escape_name(input));
    report.rows.push_back({"input", escape_name(input)});
  }
  if (!config.local.empty()) {
    report.rows.push_back(
        {"local", escape_name(config.local),
         config.local_capacity ? "at most " + format_size(*config.local_capacity) : ""});
  }
  report.rows.push_back({"buffer", config.buffer == 0 ? "off" : format_size(config.buffer)});
  if (config.ssd_capacity)
    report.rows.push_back({"SSD capacity", format_size(*config.ssd_capacity)});
}

void add_devices(const Workspace& workspace, Report& report) {
  const std::vector<Device>& devices = workspace.config().devices;
  const std::vector<DeviceProfile> profiles = report.take(load_profiles(workspace)).devices;
  json& list = report.fields["devices"] = devices_json(devices);
  if (devices.empty())
    report.rows.push_back({"devices", "none; run `harl init --hdd DIR --ssd DIR`"});
  for (std::size_t i = 0; i < devices.size(); ++i) {
    struct statvfs space {};
    const bool present =
        report.take(identify_device(devices[i].path).map([](Id) { return true; })) &&
        ::statvfs(devices[i].path.c_str(), &space) == 0;
    const std::uint64_t free_bytes = space.f_bavail * space.f_frsize;
    const auto profile = std::find_if(profiles.begin(), profiles.end(), [&](const auto& known) {
      return known.device == devices[i];
    });
    list[i]["present"] = present;
    list[i]["free_bytes"] = present ? json(free_bytes) : json();
    list[i]["calibrated"] = profile != profiles.end();
    std::string speed = "not calibrated";
    if (profile != profiles.end()) {
      speed = text("reads ", std::llround(profile->read.bytes_per_second / 1e6), " MB/s, writes ",
                   std::llround(profile->write.bytes_per_second / 1e6), " MB/s");
    }
    report.rows.push_back({device_label(devices, i), escape_name(devices[i].path),
                           present ? text(format_size(free_bytes), " free, ", speed) : "missing"});
  }
}

void add_traces_and_plan(const Workspace& workspace, Report& report) {
  const std::optional<Plan> plan = report.take(load_plan(workspace));
  const bool usable = plan && plan->devices == workspace.config().devices;
  const std::vector<TracedRun> runs = report.take(list_runs(workspace));
  std::uint64_t running = 0;
  std::uint64_t unplanned = 0;
  for (const TracedRun& run : runs) {
    if (!run.finished) {
      ++running;
    } else if (!usable || std::count(plan->runs.begin(), plan->runs.end(), run.stamp()) == 0) {
      ++unplanned;
    }
  }
  report.fields["traces"] = {{"runs", runs.size()}, {"running", running}, {"unplanned", unplanned}};
  report.rows.push_back(
      {"traces",
       text(counted(runs.size(), "run"), running > 0 ? text(", ", running, " running") : "",
            unplanned > 0 ? text(", ", unplanned, " not planned") : "")});
  report.fields["plan"] = nullptr;
  if (!plan) return report.rows.push_back({"plan", "none"});
  const auto laid_out =
      std::count_if(plan->entries.begin(), plan->entries.end(),
                    [](const PlanEntry& entry) { return entry.layout.has_value(); });
  report.fields["plan"] = {{"policy", plan->policy},
                           {"families", plan->entries.size()},
                           {"laid_out", laid_out},
                           {"usable", usable}};
  report.rows.push_back({"plan", usable
                                     ? text("policy ", escape_name(plan->policy), ", layouts for ",
                                            laid_out, " of ", plan->entries.size(), " families")
                                     : "made for other devices; run `harl plan`"});
}

void add_rules(const Workspace& workspace, Report& report) {
  constexpr std::size_t kMostRulesListed = 10;
  json& list = report.fields["rules"] = json::array();
  for (const Rule& rule : report.take(load_rules(workspace))) {
    list.push_back(rule_json(rule, escape_name(rule.path)));
    if (list.size() <= kMostRulesListed)
      report.rows.push_back({"rule", shown_path(rule.path), describe(rule)});
  }
  if (list.size() > kMostRulesListed) {
    report.rows.push_back({"", text("and ", counted(list.size() - kMostRulesListed, "more rule"),
                                    ", which --json lists")});
  }
}

void add_files(const Workspace& workspace, Report& report) {
  std::uint64_t bytes = 0;
  const std::vector<std::string> paths = list_placed(workspace);
  for (const std::string& path : paths) {
    const Result<UniqueFd> fd = open_logical(path);
    const auto file = fd ? attach(fd->get()).value_or(nullptr) : nullptr;
    if (file) bytes += file->times().attributes(fd->get()).value_or(Attributes()).size;
  }
  report.fields["placed"] = {{"files", paths.size()}, {"bytes", bytes}};
  report.rows.push_back({"placed", text(counted(paths.size(), "file"), ", ", format_size(bytes))});
}

void add_copies(const Workspace& workspace, Report& report) {
  const CopyTotals totals = total_of(survey_copies(workspace));
  report.fields["copies"] = totals.as_json();
  if (totals.files + totals.useless > 0 || !workspace.config().inputs.empty())
    report.rows.push_back({"copies", totals.in_words()});
}

// A damaged plan or rules file is reported with its own part.
void add_gain(const Workspace& workspace, Report& report) {
  const auto gains = gains_of(workspace).value_or(std::vector<FamilyGain>());
  const MeasuredGain all = measured_gain(gains);
  report.rows.insert(report.rows.begin(), {"measured gain", summary_of(gains)});
  report.fields["gain"] = all.families == 0 ? json()
                                            : json{{"families", all.families},
                                                   {"plain_seconds", all.plain_seconds},
                                                   {"placed_seconds", all.placed_seconds}};
}

Status status(bool as_json) {
  const Workspace workspace = HARL_TRY(Workspace::find());
  warn_of_missing_units(workspace);
  Report report;
  add_settings(workspace, report);
  add_gain(workspace, report);
  add_devices(workspace, report);
  add_traces_and_plan(workspace, report);
  add_rules(workspace, report);
  add_files(workspace, report);
  add_copies(workspace, report);
  const std::vector<std::string> refusals = doctor::find_refusals(workspace);
  report.fields["refusals"] = refusals;
  report.fields["faults"] = report.faults;
  if (as_json) {
    print_json(report.fields);
  } else {
    print(format_table(report.rows, ""));
  }
  for (const std::string& refusal : refusals) {
    if (std::ranges::count(report.faults, refusal) == 0) doctor::warn_of_refusal(refusal);
  }
  for (const std::string& fault : find_faults_for_copies(workspace)) complain(fault);
  for (const std::string& fault : report.faults) complain(fault);
  return report.faults.empty() ? Status() : already_reported();
}

}  // namespace

Command status_command() {
  const auto as_json = std::make_shared<bool>(false);
  return {"status", "Show the workspace at a glance", {json_option(*as_json)}, [as_json] {
            return status(*as_json);
          }};
}

}  // namespace harl::cli
