#include "runtime/session/run_plan.hpp"

#include <dlfcn.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "runtime/base/files.hpp"
#include "runtime/base/log.hpp"
#include "runtime/device/caches.hpp"
#include "runtime/gain/verdict.hpp"
#include "runtime/session/notes.hpp"
#include "runtime/session/plan_note.hpp"
#include "runtime/session/spawn.hpp"
#include "runtime/session/unwanted_copies.hpp"
#include "runtime/trace/reader.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/installation.hpp"
#include "runtime/workspace/paths.hpp"
#include "runtime/workspace/trimming.hpp"

namespace harl::session {
namespace {

bool needs_planning(const Workspace& workspace, const Run& run, Mode mode,
                    const std::optional<Plan>& plan) {
  std::set<std::string_view> known;
  if (plan && plan->devices == workspace.config().devices &&
      plan->entries.size() <= kMostFamilies) {
    if (mode == Mode::place) return false;
    known.insert(plan->runs.begin(), plan->runs.end());
  }
  const auto runs = list_runs(workspace, known);
  return runs && std::any_of(runs->begin(), runs->end(), [&](const TracedRun& other) {
           return other.finished && other.name != run.name && !known.contains(other.stamp());
         });
}

std::string own_library() {
  Dl_info found{};
  const bool known = ::dladdr(reinterpret_cast<void*>(&own_library), &found) != 0;
  return resolve_path(known && found.dli_fname != nullptr ? found.dli_fname : "/proc/self/exe");
}

std::vector<std::string> planner_variables(const Workspace& workspace, const Run& run) {
  std::vector<std::string> variables = {text("HARL_DIR=", workspace.directory()),
                                        text(kPlanningRunVariable, "=", run.name)};
  for (const char* name : {"HOME", "PATH", "TMPDIR", "LD_LIBRARY_PATH"}) {
    if (!environment(name).empty()) variables.push_back(text(name, "=", environment(name)));
  }
  return variables;
}

// Says in one line whatever the planner had to say.
void make_plan(const Workspace& workspace, const Run& run, const std::optional<Plan>& old) {
  const std::string command = command_near(own_library());
  if (command.empty()) {
    return log::warn("cannot plan: `harl` is neither beside libharl.so nor on PATH");
  }
  std::vector<std::string> arguments = {command, "plan", "--quiet"};
  if (old && !old->policy.empty()) arguments.push_back("--policy=" + old->policy);
  log::info(text("planning with ", escape_name(command)));
  const Result<Outcome> outcome = run_unseen(arguments, planner_variables(workspace, run));
  if (!outcome) return log::warn(describe(outcome.error()));
  std::string said;
  for (std::string_view rest = trim(outcome->errors); !rest.empty();) {
    const std::string_view line = rest.substr(0, rest.find('\n'));
    rest = trim(rest.substr(line.size()));
    said += text(said.empty() ? "" : "; ", line.substr(line.starts_with("harl: ") ? 6 : 0));
  }
  if (said.empty() && outcome->status != 0) said = "planning failed; run `harl plan` to see why";
  if (!said.empty()) log::warn(said);
}

bool is_cached(const std::string& path) {
  char byte = 0;
  const iovec first{&byte, 1};
  const auto fd = open_file(path, O_RDONLY | O_NONBLOCK);
  return fd && ::preadv2(fd->get(), &first, 1, 0, RWF_NOWAIT) == 1;
}

// If they have left the cache since the last run, the device then reads them in one go.
void prefetch_inputs(const Workspace& workspace) {
  if (is_cached(workspace.plan_path())) return;
  const auto prefetch = [](const std::string& path) {
    if (const auto fd = open_file(path, O_RDONLY | O_NONBLOCK))
      ::posix_fadvise(fd->get(), 0, 0, POSIX_FADV_WILLNEED);
  };
  prefetch(workspace.plan_path());
  std::ranges::for_each(History::files_to_load(workspace), prefetch);
}

// Sets each family's course by what the runs before this one have measured.
void follow_measurements(const Workspace& workspace, const Run& run, Mode mode,
                         std::optional<Plan>& plan) {
  History history = History::load(workspace, run.name);
  if (plan) {
    std::set<std::string> given_up;
    for (PlanEntry& entry : plan->entries) {
      FamilyHistory& family = history.families[entry.family];
      const Verdict verdict = judge(entry, plan->policy, family);
      entry.course = verdict.course;
      if (entry.copy && verdict.settled && verdict.settled != family.settled &&
          !entry.course.places())
        given_up.insert(entry.family);
      if (verdict.settled) family.settled = verdict.settled;
      // No process needs it, and all would have to read it.
      if (entry.course.way != Course::Way::runner_up) entry.runner_up.reset();
    }
    if (mode == Mode::automatic && !given_up.empty())
      remove_unwanted_copies(workspace, *plan, given_up);
  }
  history.forget_minor_families(plan ? *plan : Plan());
  log::best_effort(history.save(workspace));
}

}  // namespace

Result<std::optional<Plan>> plan_of_run(const Workspace& workspace, const Run& run, Mode mode) {
  const Result<std::string> note = RunNotes(workspace, run).path("plan");
  if (!note) return load_plan(workspace);  // a read-only workspace
  if (auto settled = read_plan_note(workspace, mode, *note)) return settled;

  const auto lock = open_file(workspace.user_path() + "/plan.lock", O_RDWR | O_CREAT, 0600);
  if (lock) retry_interrupted([&] { return ::flock(lock->get(), LOCK_EX); });
  refresh_names(parent_of(*note));
  if (::access(note->c_str(), F_OK) == 0) {
    if (lock) ::flock(lock->get(), LOCK_UN);  // so that the waiting ranks read side by side
    if (auto settled = read_plan_note(workspace, mode, *note)) return settled;
  }

  if (!FileSystem::at(workspace.directory()).remote) prefetch_inputs(workspace);
  std::optional<Plan> plan = HARL_TRY(load_plan(workspace));
  if (needs_planning(workspace, run, mode, plan)) {
    make_plan(workspace, run, plan);
    plan = HARL_TRY(load_plan(workspace));
  }
  follow_measurements(workspace, run, mode, plan);
  log::best_effort(replace_unsynced(*note, format_plan_note(workspace, mode, plan)));
  forget_old_notes(parent_of(*note));
  return plan;
}

}  // namespace harl::session
