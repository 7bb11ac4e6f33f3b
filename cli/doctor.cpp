#include <cstdio>
#include <memory>

#include "cli/command.hpp"
#include "cli/doctor/between_nodes.hpp"
#include "cli/doctor/checkup.hpp"
#include "cli/doctor/cleaner.hpp"
#include "cli/doctor/one_node.hpp"
#include "cli/doctor/trial_files.hpp"
#include "cli/doctor/watchdog.hpp"
#include "runtime/base/clock.hpp"
#include "runtime/base/user.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace doctor {
namespace {

struct DoctorArguments {
  bool json = false;
  std::string timeout = "60";
};

// Every file that a rank with this token may make in the sites.
std::vector<std::string> trial_paths(const Workspace& workspace, std::string_view token) {
  std::vector<std::string> paths = {trial_path(memory_site().path, token)};
  for (const Site& site : list_sites(workspace)) {
    note_progress(site.path);
    const std::string directory = site.writing_directory();
    paths.push_back(trial_path(directory, token));
    for (std::string& path : TrialFiles::paths(directory, token)) paths.push_back(std::move(path));
  }
  return paths;
}

// Removes what is left of runs whose node crashed, or whose every process was killed.
void sweep_old_meetings(const Workspace& workspace, const std::string& parent) {
  for (const std::string& name : names_in(parent)) {
    if (!name.starts_with(Meeting::kPrefix)) continue;
    const std::string directory = text(parent, "/", name);
    const std::string token = name.substr(name.rfind('-') + 1);
    const Result<FileStatus> status = status_at(directory);
    if (token.size() != 16 || !parse_number(token, 16) || !status ||
        status->st_uid != effective_user() || nanoseconds(status->st_mtim) + kHour > tick_ns())
      continue;
    for (const std::string& path : trial_paths(workspace, token)) remove_tree(path);
    remove_tree(directory);
  }
}

// Rank 0, or the only process.
Status lead(const Workspace& workspace, const Meeting& meeting, bool as_json) {
  sweep_old_meetings(workspace, meeting.parent);
  const std::string token = to_hex(Id::random().low);
  std::vector<std::string> paths = trial_paths(workspace, token);
  paths.push_back(meeting.directory(token));
  const Cleaner cleaner(std::move(paths));

  const bool alone = meeting.launch.size == 1;
  Chair chair(meeting, token);
  Status tried = alone ? Status() : chair.gather(identify_node(list_sites(workspace)));
  Checkup checkup{check_this_node(workspace, token), meeting.launch.size,
                  alone ? 1 : chair.node_count()};
  if (!alone && tried) tried = lead_trials(chair, checkup.sites, token);
  if (!tried) checkup.meeting_error = describe(tried.error());

  // The report is out before any rank exits, for a launcher may then kill the rest.
  pause_watchdog();
  print_checkup(checkup, as_json);
  const bool all_well = std::fflush(stdout) == 0 && checkup.all_well();
  note_progress(meeting.parent);
  if (!alone) chair.end(all_well);
  if (std::ferror(stdout) != 0) return fail(EIO, "cannot write to standard output");
  return all_well ? Status() : already_reported();
}

Status follow(const Workspace& workspace, const Meeting& meeting) {
  const Launch& launch = meeting.launch;
  // If rank 0 lives, it reports. If not, one message is enough.
  const auto lost = [&](const Error& error) {
    return launch.rank == 1 ? Failure(error) : already_reported();
  };
  Member member(meeting);
  if (const Status joined = member.join(identify_node(list_sites(workspace))); !joined)
    return lost(joined.error());
  if (const auto order = member.next_order(); order && is_partner(*order, launch.rank)) {
    const std::string token = to_hex(Id::random().low);
    const Cleaner cleaner(trial_paths(workspace, token));
    HARL_TRY(follow_trials(member, *order, launch, workspace, token));
  }
  const Result<bool> all_well = member.leave();
  if (!all_well) return lost(all_well.error());
  return *all_well ? Status() : already_reported();
}

Status examine(const Launch& launch, std::chrono::seconds timeout, bool as_json) {
  note_progress(working_directory());
  const Workspace workspace = HARL_TRY(Workspace::find());
  const Site home{Role::workspace, {}, workspace.directory()};
  const Meeting meeting{home.writing_directory(), launch, timeout};
  return launch.rank == 0 ? lead(workspace, meeting, as_json) : follow(workspace, meeting);
}

Status run(const DoctorArguments& arguments) {
  const std::optional<std::uint64_t> seconds = parse_number(arguments.timeout);
  if (!seconds || *seconds == 0 || *seconds > 86400)
    return wrong_usage("--timeout takes a whole number of seconds, from 1 to 86400");
  const std::chrono::seconds timeout(*seconds);
  const Launch launch = identify_launch();
  // Rank 0 gives up first, so that it can still report a rank that is stuck.
  start_watchdog(launch.rank == 0 ? timeout : 2 * timeout);
  Status outcome = examine(launch, timeout, arguments.json);
  pause_watchdog();
  if (outcome || launch.rank == 0 || outcome.error().code == kReported) return outcome;
  return fail(outcome.error().code,
              text("on ", node_label(launch), ": ", describe(outcome.error())));
}

}  // namespace
}  // namespace doctor

Command doctor_command() {
  const auto a = std::make_shared<doctor::DoctorArguments>();
  return {"doctor",
          "Check the file systems; under mpirun or srun, between the nodes",
          {json_option(a->json),
           {"--timeout", &a->timeout, "How long to wait for a rank or a file system", "SECONDS"}},
          [a] { return doctor::run(*a); }};
}

}  // namespace harl::cli
