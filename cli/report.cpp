#include "cli/report/report.hpp"

#include <memory>
#include <nlohmann/json.hpp>

#include "cli/counters_table.hpp"
#include "cli/destination.hpp"
#include "cli/output.hpp"
#include "cli/sizes.hpp"
#include "cli/summary.hpp"
#include "cli/what_if.hpp"
#include "runtime/trace/reader.hpp"
#include "runtime/workspace/documents.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

struct ReportArguments {
  std::string html = "report.html";
  std::string policy;
  WhatIf what_if;
  bool json = false;
};

// Planning is pure, so with the saved plan's policy this is the plan that the next run gets.
Status add_plan(const Workspace& workspace, const ReportArguments& arguments,
                report::Subject& subject) {
  planner::Options options = HARL_TRY(options_for(workspace, arguments.what_if, true));
  if (!arguments.policy.empty()) {
    options.policy = arguments.policy;
  } else if (const auto saved = load_plan(workspace).value_or(std::nullopt)) {
    if (std::ranges::count(planner::policy_names(), saved->policy) > 0) {
      options.policy = saved->policy;
    }
  }
  subject.options = options;
  Progress progress("planning");
  options.progress = [&](double done) { progress.update(done); };
  subject.plan = HARL_TRY(planner::make_plan(subject.trace, options));
  for (std::size_t i = 0; i < subject.plan.devices.size(); ++i) {
    subject.labels.push_back(device_label(subject.plan.devices, i));
  }
  return {};
}

Status run(const ReportArguments& arguments) {
  if (arguments.json && arguments.html == "-") {
    return wrong_usage("--json and `--html -` both need standard output; name a file for the page");
  }
  const Workspace workspace = HARL_TRY(Workspace::find());
  warn_of_missing_units(workspace);
  TracedJob job = HARL_TRY(load_traced_job(workspace));
  LoadedTraces& loaded = job.traces;
  if (loaded.left_out > 0) {
    complain(text("the page shows a sample, without ", counted(loaded.left_out, "request")));
  }

  report::Subject subject;
  subject.base = workspace.base();
  subject.trace = std::move(loaded.trace);
  subject.what_if = arguments.what_if.asked();
  if (subject.what_if || !workspace.config().devices.empty()) {
    HARL_TRY(add_plan(workspace, arguments, subject));
  }
  subject.summary = summarize(workspace, job, subject.plan, subject.what_if, subject.base);
  if (job.is_estimate()) subject.counters = counters_table(workspace, job.counters, subject.base);
  const std::string page = HARL_TRY(report::render_page(subject));
  HARL_TRY(write_lines(arguments.html, [&](const auto& sink) -> Status {
    sink(page);
    return {};
  }));
  if (arguments.json) {
    print_json({{"html", escape_name(arguments.html)}, {"bytes", page.size() + 1}});
  } else if (arguments.html != "-") {
    const std::string here = working_directory();
    print_summary(summarize(workspace, job, subject.plan, subject.what_if, here));
    if (job.is_estimate())
      print("\n" + format_table(counters_table(workspace, job.counters, here)));
    print(text("\nwrote ", escape_name(arguments.html), " (", format_size(page.size() + 1), ")"));
  }
  return {};
}

}  // namespace

Command report_command() {
  const auto a = std::make_shared<ReportArguments>();
  Command command{"report",
                  "Draw the traces and their plan on one web page",
                  {{"--html", &a->html, "Where to write, or - for standard output", "FILE"},
                   {"--policy", &a->policy, "In place of the last plan's", "POLICY", false,
                    planner::policy_names()},
                   a->what_if.device_option(),
                   a->what_if.capacity_option(),
                   json_option(a->json)},
                  [a] { return run(*a); }};
  command.hint_for_a_file =
      "name the page with --html FILE, or add a log with `harl trace import FILE`";
  return command;
}

}  // namespace harl::cli
