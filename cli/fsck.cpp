#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/copies.hpp"
#include "cli/output.hpp"
#include "runtime/check/diagnosis.hpp"

namespace harl::cli {
namespace {

using nlohmann::json;

struct FsckArguments {
  bool repair = false;
  bool accept_loss = false;
  bool empty = false;
  bool json = false;
};

// One repair can uncover the next, as when a rebuilt record turns out to have lost its pointer.
constexpr int kRounds = 5;

json problem_json(const Problem& problem) {
  return {{"kind", name_of(problem.kind)},
          {"path", escape_name(problem.path)},
          {"detail", escape_name(problem.detail)},
          {"bytes", problem.bytes},
          {"repairable", problem.repair && problem.kind != Problem::Kind::lost_data}};
}

void show(const Problem& problem, std::string_view outcome) {
  print(text(name_of(problem.kind), ": ", shown_path(problem.path), ": ", problem.detail));
  if (!outcome.empty()) print(text("  ", outcome));
}

// No run needs a copy, so a useless one is no problem. Returns the totals of those that are left.
CopyTotals check_copies(const Workspace& workspace, const FsckArguments& arguments) {
  std::vector<SurveyedCopy> copies = survey_copies(workspace, Depth::blocks);
  std::erase_if(copies, [&](const SurveyedCopy& copy) {
    if (copy.fault.empty()) return false;
    const bool removed = arguments.repair && copy.stored.remove().has_value();
    if (!arguments.json)
      print(
          text("copy: ", shown_path(copy.path()), ": ", copy.fault, removed ? "\n  removed" : ""));
    return removed;
  });
  return total_of(copies);
}

Status check(const FsckArguments& arguments) {
  if (arguments.accept_loss && !arguments.repair)
    return wrong_usage("--accept-loss goes with --repair");
  if (arguments.empty && arguments.repair)
    return wrong_usage("--empty only looks; leave --repair out");
  const Workspace workspace = HARL_TRY(Workspace::find());
  Diagnosis diagnosis = arguments.empty ? diagnose_for_leaving(workspace) : diagnose(workspace);
  json repaired = json::array();
  std::map<std::pair<Problem::Kind, std::string>, std::string> refusals;
  for (int round = 0; arguments.repair && round < kRounds; ++round) {
    const std::size_t before = repaired.size();
    for (const Problem& problem : diagnosis.problems) {
      if (!problem.repair || (problem.kind == Problem::Kind::lost_data && !arguments.accept_loss))
        continue;
      const Result<std::string> done = problem.repair();
      if (!done) {
        refusals[{problem.kind, problem.path}] = "not repaired: " + describe(done.error());
        continue;
      }
      if (problem.harmless) continue;
      repaired.push_back(problem_json(problem));
      repaired.back()["repair"] = *done;
      if (!arguments.json) show(problem, *done);
    }
    if (repaired.size() == before) break;
    diagnosis = diagnose(workspace);
  }
  if (arguments.repair) sweep_shared_memory();
  std::erase_if(diagnosis.problems, [](const Problem& problem) { return problem.harmless; });

  json problems = json::array();
  bool repairable = false;
  for (const Problem& problem : diagnosis.problems) {
    problems.push_back(problem_json(problem));
    repairable |= problems.back()["repairable"].get<bool>() && !arguments.repair;
    const std::string& refusal = refusals[{problem.kind, problem.path}];
    if (!refusal.empty()) problems.back()["error"] = escape_name(refusal);
    if (!arguments.json) show(problem, refusal);
  }
  const CopyTotals copies = check_copies(workspace, arguments);
  if (!arguments.json && copies.files + copies.useless > 0) print("copies: " + copies.in_words());
  if (arguments.json) {
    print_json({{"files", diagnosis.files},
                {"copies", copies.as_json()},
                {"clean", problems.empty()},
                {"problems", problems},
                {"repaired", repaired}});
  } else if (arguments.empty) {
    print(problems.empty() ? "the devices hold no data, so they can be removed"
                           : "the devices must stay");
  } else {
    print(text(counted(diagnosis.files, "placed file"), " checked, ",
               problems.empty() ? "all is well" : counted(problems.size(), "problem"),
               repairable ? "; `harl fsck --repair` mends what it can" : ""));
  }
  return problems.empty() ? Status() : already_reported();
}

}  // namespace

Command fsck_command() {
  const auto a = std::make_shared<FsckArguments>();
  return {
      "fsck",
      "Check placed files and the device directories",
      {{"--repair", &a->repair, "Mend what can be mended without losing data"},
       {"--accept-loss", &a->accept_loss, "Also put zeros where backing files are lost or short"},
       {"--empty", &a->empty,
        "Succeed only if the devices hold nobody's data, and so can be removed"},
       json_option(a->json)},
      [a] { return check(*a); }};
}

}  // namespace harl::cli
