#include <cstdio>
#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/copies.hpp"
#include "cli/output.hpp"
#include "runtime/check/diagnosis.hpp"
#include "runtime/trace/reader.hpp"

namespace harl::cli {
namespace {

struct GcArguments {
  bool force = false;
  bool foreign = false;
  bool copies = false;
  bool dry_run = false;
  bool json = false;
};

struct Garbage {
  std::string_view kind;
  std::string path;
  std::string detail;
  std::uint64_t bytes;
  bool chosen;
  std::function<Status()> discard;
};

Garbage old_traces(const TracedRun& run) {
  const std::string directory = parent_of(run.files.front());
  std::uint64_t bytes = 0;
  for (const std::string& file : run.files) {
    struct stat status {};
    if (::stat(file.c_str(), &status) == 0)
      bytes += static_cast<std::uint64_t>(status.st_blocks) * 512;
  }
  return {"old-traces", directory, "no plan would use these traces any more",
          bytes,        true,      [run] { return remove_run(run); }};
}

Result<std::vector<Garbage>> find_garbage(const Workspace& workspace,
                                          const GcArguments& arguments) {
  std::vector<Garbage> garbage;
  for (const Problem& problem : diagnose(workspace).problems) {
    if (problem.kind == Problem::Kind::unlisted_directory) return fail(EIO, problem.detail);
    if (!problem.discard) continue;
    const bool chosen = problem.kind == Problem::Kind::foreign
                            ? arguments.foreign
                            : arguments.force || problem.kind == Problem::Kind::leftover;
    garbage.push_back({name_of(problem.kind), problem.path, problem.detail, problem.bytes, chosen,
                       problem.discard});
  }
  for (const SurveyedCopy& copy : survey_copies(workspace)) {
    if (copy.fault.empty() && !arguments.copies) continue;
    garbage.push_back({"copy", copy.path(), copy.fault.empty() ? "a copy" : copy.fault,
                       copy.bytes(), true, [stored = copy.stored] { return stored.remove(); }});
  }
  for (const TracedRun& run : HARL_TRY(superseded_runs(workspace)))
    garbage.push_back(old_traces(run));
  return garbage;
}

Status collect(const GcArguments& arguments) {
  if (arguments.foreign && !arguments.force) return wrong_usage("--foreign goes with --force");
  const Workspace workspace = HARL_TRY(Workspace::find());
  HARL_TRY(workspace.check_devices());
  const std::vector<Garbage> garbage = HARL_TRY(find_garbage(workspace, arguments));
  for (const Device& device : workspace.config().devices) {
    if (const Status locks = Folder(device.path, own_number()).check_locks(); !locks)
      complain(describe(locks.error()) + " (no data there is freed, since it may be in use)");
  }

  std::vector<std::vector<std::string>> rows;
  rows.reserve(garbage.size());
  for (const Garbage& item : garbage) {
    rows.push_back({item.chosen ? "free" : "keep", format_size(item.bytes), shown_path(item.path),
                    item.detail});
  }
  if (!arguments.json && !rows.empty()) print(format_table(rows, ""));
  std::fflush(stdout);

  nlohmann::json entries = nlohmann::json::array();
  std::uint64_t freed = 0;
  std::uint64_t kept = 0;
  bool failed = false;
  for (const Garbage& item : garbage) {
    const Status done = item.chosen && !arguments.dry_run ? item.discard() : Status();
    // A running job may have just begun a file that looks like a leftover.
    if (!done && !(item.kind == name_of(Problem::Kind::leftover) && done.error().code == EBUSY)) {
      complain(text(shown_path(item.path), ": ", describe(done.error())));
      failed = true;
    }
    (item.chosen && done ? freed : kept) += item.bytes;
    entries.push_back({{"kind", item.kind},
                       {"path", escape_name(item.path)},
                       {"bytes", item.bytes},
                       {"freed", item.chosen && done && !arguments.dry_run}});
  }
  if (!arguments.dry_run) {
    fit_copies(workspace);
    sweep_shared_memory();
  }
  if (arguments.json) {
    print_json({{"dry_run", arguments.dry_run},
                {"freed_bytes", freed},
                {"kept_bytes", kept},
                {"entries", entries}});
  } else {
    print(text(arguments.dry_run ? "would free " : "freed ", format_size(freed)));
    const auto has_kept = [&](bool foreign) {
      return std::ranges::any_of(garbage, [&](const Garbage& item) {
        return !item.chosen && (item.kind == name_of(Problem::Kind::foreign)) == foreign;
      });
    };
    if (kept > 0) print(text("kept ", format_size(kept)));
    if (has_kept(false))
      print(
          "a pointer moved elsewhere may name an orphan; `harl gc --force` frees those, and `harl "
          "fsck --repair` brings the files back");
    if (has_kept(true))
      print(
          "once the other copy of the job is gone for good, `harl gc --force --foreign` frees its "
          "data");
  }
  return failed ? already_reported() : Status();
}

}  // namespace

Command gc_command() {
  const auto a = std::make_shared<GcArguments>();
  return {"gc",
          "Free data that no file names, and copies and traces that no run would use",
          {{"--force", &a->force,
            "Also free orphans, which a pointer outside the roots may still name"},
           {"--foreign", &a->foreign,
            "Also free data of other jobs that are gone from here, or that was copied with their "
            "devices"},
           {"--copies", &a->copies, "Also free the copies that are in use; runs fill them again"},
           {"--dry-run", &a->dry_run, "Only show what would be freed"},
           json_option(a->json)},
          [a] { return collect(*a); }};
}

}  // namespace harl::cli
