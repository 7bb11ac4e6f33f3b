#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/output.hpp"
#include "cli/sizes.hpp"
#include "cli/summary.hpp"
#include "cli/what_if.hpp"
#include "planner/planner.hpp"
#include "runtime/base/log.hpp"
#include "runtime/gain/verdict.hpp"
#include "runtime/trace/reader.hpp"
#include "runtime/workspace/documents.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

struct PlanArguments {
  std::string policy = "auto";
  WhatIf what_if;
  bool json = false;
  bool quiet = false;
  bool verbose = false;
};

// A family's signatures, those with the most accesses first.
struct Findings {
  std::vector<planner::Signature> largest;
  std::size_t count = 0;
};

constexpr std::size_t kMostSignaturesInText = 8;
constexpr std::size_t kMostSignaturesInJson = 1024;

Findings findings_of(std::vector<planner::Signature> signatures) {
  const std::size_t count = signatures.size();
  std::ranges::stable_sort(signatures, std::greater<>(), &planner::Signature::accesses);
  signatures.resize(std::min(count, kMostSignaturesInJson));
  return {std::move(signatures), count};
}

void print_signatures(const Findings& findings) {
  std::vector<std::vector<std::string>> rows;
  for (const planner::Signature& signature : findings.largest) {
    if (rows.size() == kMostSignaturesInText) break;
    const Client& client = signature.client;
    std::string kind = kind_of(signature.shape);
    if (signature.repeats > 1) kind += text(", ", signature.repeats, " times");
    if (signature.interval)
      kind += text(", every ", format_fixed(*signature.interval * 1e3, 3), " ms");
    rows.push_back({client.rank >= 0 ? text("rank ", client.rank) : text("pid ", client.pid),
                    notation_of(signature), kind});
  }
  if (!rows.empty()) print(format_table(rows));
  if (findings.count > rows.size()) {
    print(text("  and ", counted(findings.count - rows.size(), "more signature")));
  }
}

nlohmann::json signature_json(const planner::Signature& signature) {
  nlohmann::json dimensions = nlohmann::json::array();
  for (const auto [stride, count] : signature.shape.dimensions) {
    dimensions.push_back({{"stride", stride}, {"count", count}});
  }
  const Client& client = signature.client;
  return {{"file", escape_name(signature.file->path)},
          {"pid", client.pid},
          {"rank", client.rank >= 0 ? nlohmann::json(client.rank) : nlohmann::json()},
          {"operation", signature.operation == Operation::read ? "read" : "write"},
          {"mpi", signature.mpi},
          {"kind", kind_of(signature.shape)},
          {"notation", notation_of(signature)},
          {"offset", signature.start},
          {"dimensions", dimensions},
          {"smallest_request", signature.shape.smallest},
          {"largest_request", signature.shape.largest},
          {"requests", signature.accesses()},
          {"repeats", signature.repeats},
          {"interval_seconds",
           signature.interval ? nlohmann::json(*signature.interval) : nlohmann::json()}};
}

// The predicted gain over 64 KiB stripes, for each operation that was traced.
std::vector<std::pair<std::string, double>> predicted_gains(const PlanEntry& entry) {
  std::vector<std::pair<std::string, double>> gains;
  if (entry.planned.read > 0) gains.emplace_back("read", entry.baseline.read / entry.planned.read);
  if (entry.planned.write > 0) {
    gains.emplace_back("write", entry.baseline.write / entry.planned.write);
  }
  return gains;
}

Prediction predicted_of(const PlanEntry& entry) {
  return entry.layout || !entry.copy ? entry.predicted : Prediction{entry.copy->seconds, 0};
}

// A gain is against plain files, unless nothing is known of those.
void print_prediction(const PlanEntry& entry) {
  std::string gains;
  const double predicted = predicted_of(entry).total();
  if (entry.plain.total() > 0 && predicted > 0) {
    return print(text("  predicted I/O time of a run: ", format_seconds(predicted), "; ",
                      entry.plain_is_traced ? "traced: " : "predicted on plain files: ",
                      format_seconds(entry.plain.total()), " (a gain of ",
                      format_fixed(entry.plain.total() / predicted, 2), "x)"));
  }
  for (const auto& [operation, gain] : predicted_gains(entry))
    gains += text(gains.empty() ? "" : ", ", format_fixed(gain, 2), "x ", operation);
  if (!gains.empty()) print("  predicted gain over 64 KiB stripes: " + gains);
}

void print_details(const Plan& plan, const std::vector<Findings>& findings, History history) {
  auto found = findings.begin();
  for (const PlanEntry& entry : plan.entries) {
    print(text("\n", shown_path(entry.family), ": ", counted(entry.file_count, "file"),
               entry.file_count > 1 ? " of up to " : " of ", format_size(entry.file_size)));
    print_signatures(*found++);
    print("  " + entry.reason);
    if (!entry.layout && !entry.copy) continue;
    if (entry.layout) print(format_layout(*entry.layout, plan.devices));
    // Nothing is known of the nodes' own drives.
    if (!entry.copy || !entry.copy->only_read || entry.copy->seconds > 0) print_prediction(entry);
    const Verdict verdict = judge(entry, plan.policy, history.families[entry.family]);
    if (verdict.course.copies)
      print("  it is only read, so it stays plain, and runs fill a copy and read from that");
    if (!verdict.course.places())
      print(text("  the next run leaves it plain, unless HARL_MODE is place: ", verdict.reason));
  }
}

void print_as_json(const Plan& plan, const std::vector<Findings>& findings, const TracedJob& job) {
  const LoadedTraces& loaded = job.traces;
  const auto seconds = [](const Prediction& prediction) {
    return nlohmann::json{{"read", prediction.read}, {"write", prediction.write}};
  };
  nlohmann::json families = nlohmann::json::array();
  for (const PlanEntry& entry : plan.entries) {
    const Findings& found = findings[families.size()];
    nlohmann::json signatures = nlohmann::json::array();
    for (const planner::Signature& each : found.largest) signatures.push_back(signature_json(each));
    nlohmann::json gain = nlohmann::json::object();
    for (const auto& [operation, value] : predicted_gains(entry)) gain[operation] = value;
    families.push_back(
        {{"family", escape_name(entry.family)},
         {"file_count", entry.file_count},
         {"file_size", entry.file_size},
         {"reason", entry.reason},
         {"layout", entry.layout ? layout_json(*entry.layout) : nlohmann::json()},
         {"options",
          {{"segment", entry.options.segment}, {"small_limit", entry.options.small_limit}}},
         {"signature_count", found.count},
         {"signatures", signatures},
         {"planned_seconds", seconds(entry.planned)},
         {"baseline_seconds", seconds(entry.baseline)},
         {"predicted_seconds", seconds(predicted_of(entry))},
         {"copied", entry.copy && entry.copy->only_read},
         {"plain_seconds", entry.plain.total() > 0 ? seconds(entry.plain) : nlohmann::json()},
         {"gain", gain}});
  }
  std::uint64_t requests = loaded.left_out;
  for (const FileTrace& file : loaded.trace.files) requests += file.requests.size();
  if (job.is_estimate()) requests = 0;
  for (const auto& file : job.counters) requests += file.reads.requests + file.writes.requests;
  print_json({{"policy", plan.policy},
              {"estimate", job.is_estimate()},
              {"requests", requests},
              {"requests_left_out", loaded.left_out},
              {"devices", devices_json(plan.devices)},
              {"families", families}});
}

Result<Plan> plan_for(const Workspace& workspace, const TracedJob& job,
                      const PlanArguments& arguments, std::vector<Findings>& findings) {
  planner::Options options = HARL_TRY(options_for(workspace, arguments.what_if, !arguments.quiet));
  options.policy = arguments.policy;
  // The signatures of made-up requests would say nothing of the job.
  options.on_signatures = [&](const auto& all) {
    findings.push_back(job.is_estimate() ? Findings() : findings_of(all));
  };
  Progress progress("planning", !arguments.quiet);
  options.progress = [&](double done) { progress.update(done); };
  return planner::make_plan(job.traces.trace, options);
}

void print_plan(const Workspace& workspace, const TracedJob& job, const Plan& plan,
                const std::vector<Findings>& findings, const PlanArguments& arguments) {
  const bool what_if = arguments.what_if.asked();
  print_summary(summarize(workspace, job, plan, what_if, working_directory()));
  if (arguments.verbose)
    print_details(plan, findings, what_if || job.is_estimate() ? History() : job.history);
  print("");
  if (plan.entries.empty()) print("The traces name no file under the workspace's roots.");
  if (job.traces.left_out > 0)
    print(text("Planned from a sample, without ", counted(job.traces.left_out, "request"), "."));
  if (job.is_estimate()) {
    print("An estimate is not saved. For a real plan, run the job once with `harl run`.");
  } else {
    print(what_if ? "A what-if plan is not saved."
                  : "The next run follows this plan, and `harl gain` then shows what it measured.");
  }
  if (!arguments.verbose)
    print("`harl plan --verbose` adds each family's layout, and the reason for it.");
}

Status run(const PlanArguments& arguments) {
  const Workspace workspace = HARL_TRY(Workspace::find());
  const std::string_view starting_run = environment(kPlanningRunVariable);
  if (!starting_run.empty()) remove_old_runs(workspace);
  if (starting_run.empty()) warn_of_missing_units(workspace);
  const TracedJob job = HARL_TRY(load_traced_job(workspace, starting_run));
  const LoadedTraces& loaded = job.traces;

  std::vector<Findings> findings;
  Plan plan = HARL_TRY(plan_for(workspace, job, arguments, findings));
  plan.runs = loaded.runs;
  if (!arguments.what_if.asked() && !job.is_estimate()) {
    HARL_TRY(save_plan(workspace, plan,
                       [&](const std::string& family) { return job.history.last_seen(family); }));
  }
  // Runs that plan by themselves must not fill the workspace.
  for (const TracedRun& run : loaded.superseded) {
    if (!starting_run.empty()) log::best_effort(remove_run(run));
  }
  if (arguments.json) {
    print_as_json(plan, findings, job);
  } else if (!arguments.quiet) {
    print_plan(workspace, job, plan, findings, arguments);
  }
  return {};
}

}  // namespace

Command plan_command() {
  const auto a = std::make_shared<PlanArguments>();
  Command command{
      "plan",
      "Plan which files to place or copy, and show the time expected",
      {{"--policy", &a->policy, "auto, or one paper's method alone", "POLICY", false,
        planner::policy_names()},
       a->what_if.device_option(),
       a->what_if.capacity_option(),
       json_option(a->json),
       {"--verbose", &a->verbose, "Also show each family's signatures, layout and reason"},
       {"--quiet", &a->quiet, "Print only errors"}},
      [a] { return run(*a); }};
  command.hint_for_a_file = "to plan from a log, run `harl trace import FILE` first";
  return command;
}

}  // namespace harl::cli
