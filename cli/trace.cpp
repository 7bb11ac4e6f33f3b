#include <algorithm>
#include <array>
#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/counters_table.hpp"
#include "cli/destination.hpp"
#include "cli/interchange/formats.hpp"
#include "cli/interchange/mapping.hpp"
#include "cli/interchange/runs.hpp"
#include "cli/interchange/source.hpp"
#include "cli/output.hpp"
#include "runtime/trace/reader.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

using Log = interchange::Log;

struct TraceArguments {
  std::vector<std::string> files;
  std::vector<std::string> mappings;
  std::string format = "csv";
  std::string output = "-";
  bool newest = false;
  bool json = false;
};

// As a traced run does, so that `harl plan --device` needs no `harl init`.
Result<Workspace> find_or_propose_workspace() {
  const WorkspaceSite site = locate_workspace(working_directory(), environment("HARL_DIR"));
  if (site.exists || site.directory.empty() || !site.distrusted.empty()) return Workspace::find();
  return Workspace::open(site.directory);
}

std::string first_root(const Workspace& workspace) {
  return workspace.config().roots.empty() ? workspace.base() : workspace.config().roots.front();
}

Status apply_mappings(const Workspace& workspace, const std::vector<std::string>& words, Log& log) {
  const auto mappings = interchange::parse_mappings(words, first_root(workspace));
  if (!mappings) return wrong_usage(mappings.error().message);
  return interchange::map_files(log, *mappings);
}

// A log from elsewhere would give an empty plan. Returns the directory that moved, if one did.
Result<std::string> bring_under_root(const Workspace& workspace, Log& log) {
  for (const std::string& root : workspace.tops()) {
    const auto inside = [&](const std::string& file) { return is_within(file, root); };
    if (std::any_of(log.files.begin(), log.files.end(), inside)) return "";
  }
  std::string directory = interchange::busiest_directory(log);
  HARL_TRY(interchange::map_files(log, {{directory, first_root(workspace)}}));
  return directory;
}

Status import_logs(const TraceArguments& arguments) {
  const Workspace workspace = HARL_TRY(find_or_propose_workspace());
  Log log;
  std::string_view format;
  std::int32_t rank = 0;
  for (const std::string& path : arguments.files)
    format = HARL_TRY(interchange::read_log_file(path, rank++, log));
  if (!log.rows.empty() && !log.counted.empty()) {
    log.notes.emplace_back("Darshan's counters are left out, since the other logs list requests");
    log.counted.clear();
  }
  HARL_TRY(apply_mappings(workspace, arguments.mappings, log));
  std::string moved;
  if (arguments.mappings.empty()) moved = HARL_TRY(bring_under_root(workspace, log));
  log.order_by_time();

  std::array<std::uint64_t, 3> bytes{};
  std::vector<bool> used(log.files.size());
  for (const interchange::Row& row : log.rows) {
    bytes[static_cast<std::size_t>(row.operation)] += row.size;
    used[row.file] = true;
  }
  std::uint64_t requests = log.rows.size();
  std::vector<interchange::FileCounters> counters;
  for (auto& [file, totals] : log.counted) {
    requests += totals.reads.requests + totals.writes.requests;
    bytes[0] += totals.reads.bytes;
    bytes[1] += totals.writes.bytes;
    used[file] = true;
    totals.path = log.files[file];
    counters.push_back(std::move(totals));
  }
  std::size_t files = 0;
  nlohmann::json unmanaged = nlohmann::json::array();
  for (std::size_t i = 0; i < used.size(); ++i) {
    files += used[i] ? 1U : 0U;
    if (used[i] && !workspace.manages(log.files[i])) unmanaged.push_back(escape_name(log.files[i]));
  }
  for (const std::string& note : log.notes) complain(note);
  HARL_TRY(workspace.create());
  std::string run;
  if (counters.empty()) {
    run = HARL_TRY(interchange::store_run(workspace, std::move(log)));
  } else {
    HARL_TRY(interchange::store_counters(workspace, counters));
    if (!HARL_TRY(list_runs(workspace)).empty()) {
      complain(
          "this workspace has traces, which plans use in place of counters; for an estimate "
          "from this log, import it in an empty directory");
    }
  }

  if (arguments.json) {
    print_json({{"run", run.empty() ? nlohmann::json() : nlohmann::json(run)},
                {"format", format},
                {"requests", requests},
                {"files", files},
                {"bytes_read", bytes[0]},
                {"bytes_written", bytes[1]},
                {"mapped", moved.empty() ? nlohmann::json() : nlohmann::json(escape_name(moved))},
                {"unmanaged", unmanaged}});
    return {};
  }
  print(text(run.empty() ? "imported the counters of " : "imported ", counted(requests, "request"),
             " on ", counted(files, "file"), run.empty() ? "" : " as ", run, ": ",
             format_size(bytes[0]), " read, ", format_size(bytes[1]), " written"));
  if (!moved.empty()) {
    print(text("mapped ", escape_name(moved), " onto ", escape_name(first_root(workspace)),
               "; --map OLD=NEW chooses otherwise"));
  }
  if (!unmanaged.empty()) {
    print(text("a plan will leave out ", counted(unmanaged.size(), "file"),
               " that the workspace does not manage, such as ", unmanaged[0].get<std::string>()));
  }
  if (!counters.empty()) {
    print(text(
        "\n", format_table(counters_table(workspace, counters, working_directory())),
        "\n\nThe log has no DXT trace, so `harl plan` and `harl report` give a rough estimate."));
  }
  return {};
}

Status export_runs(const TraceArguments& arguments) {
  const Workspace workspace = HARL_TRY(Workspace::find());
  Log log = HARL_TRY(interchange::collect_runs(workspace, arguments.newest));
  for (const std::string& note : log.notes) complain(note);
  if (log.rows.empty()) return no_traces(workspace);
  if (!arguments.mappings.empty()) HARL_TRY(apply_mappings(workspace, arguments.mappings, log));
  return write_lines(arguments.output, [&](const interchange::LineSink& sink) -> Status {
    if (arguments.format == "fio") return write_fio(log, sink);
    arguments.format == "csv" ? write_csv(log, sink) : write_perfetto(log, sink);
    return {};
  });
}

}  // namespace

Command trace_command() {
  const auto a = std::make_shared<TraceArguments>();
  const Option map{"--map", &a->mappings, "Put the files under OLD under NEW; may be repeated",
                   "OLD=NEW"};
  Command in{"import",
             "Add a Darshan log, fio iologs or CSV, to plan from",
             {{"FILE", &a->files, "The logs, or - for standard input", "", true},
              map,
              json_option(a->json)},
             [a] { return import_logs(*a); }};
  Command out{
      "export",
      "Write the finished traces for another tool",
      {{"--format", &a->format, "What to write", "FORMAT", false, {"csv", "fio", "perfetto"}},
       {"--output", &a->output, "Where to write, or - for standard output", "FILE"},
       {"--newest", &a->newest, "Only the newest run"},
       map},
      [a] { return export_runs(*a); }};
  return {"trace", "Import other tools' traces, or export ours", {}, {}, {in, out}};
}

}  // namespace harl::cli
