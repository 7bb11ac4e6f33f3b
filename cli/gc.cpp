#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/output.hpp"
#include "runtime/check/diagnosis.hpp"

namespace harl::cli {
namespace {

struct Arguments {
  bool force = false;
  bool dry_run = false;
  bool json = false;
};

Status collect(const Arguments& arguments) {
  const Workspace workspace = HARL_TRY(Workspace::find());
  HARL_TRY(workspace.check_devices());
  std::vector<Problem> garbage = diagnose(workspace).problems;
  std::erase_if(garbage, [](const Problem& problem) { return !problem.discard; });
  const auto chosen = [&](const Problem& problem) {
    return arguments.force || problem.kind == Problem::Kind::leftover;
  };

  std::vector<std::vector<std::string>> rows;
  for (const Problem& problem : garbage) {
    rows.push_back({chosen(problem) ? "free" : "keep", format_size(problem.bytes),
                    shown_path(problem.path), problem.detail});
  }
  if (!arguments.json && !rows.empty()) print(format_table(rows, ""));

  nlohmann::json entries = nlohmann::json::array();
  std::uint64_t freed = 0;
  std::uint64_t kept = 0;
  bool failed = false;
  for (const Problem& problem : garbage) {
    const Status done = chosen(problem) && !arguments.dry_run ? problem.discard() : Status();
    if (!done) complain(text(shown_path(problem.path), ": ", describe(done.error())));
    failed |= !done;
    (chosen(problem) && done ? freed : kept) += problem.bytes;
    entries.push_back({{"kind", name_of(problem.kind)},
                       {"path", escape_name(problem.path)},
                       {"bytes", problem.bytes},
                       {"freed", chosen(problem) && done && !arguments.dry_run}});
  }
  if (!arguments.dry_run) SharedMemory::sweep();
  if (arguments.json) {
    print_json({{"dry_run", arguments.dry_run},
                {"freed_bytes", freed},
                {"kept_bytes", kept},
                {"entries", entries}});
  } else {
    print(text(arguments.dry_run ? "would free " : "freed ", format_size(freed)));
    if (kept > 0 && !arguments.force) {
      print(text("kept ", format_size(kept),
                 " that a pointer moved elsewhere may name; `harl gc --force` "
                 "frees it, and `harl fsck --repair` brings the files back"));
    }
  }
  return failed ? already_reported() : Status();
}

}  // namespace

Command gc_command() {
  const auto a = std::make_shared<Arguments>();
  return {"gc",
          "Free data that no file names",
          {{"--force", &a->force,
            "Also free orphans, which a pointer outside the roots may still name"},
           {"--dry-run", &a->dry_run, "Only show what would be freed"},
           json_option(a->json)},
          [a] { return collect(*a); }};
}

}  // namespace harl::cli
