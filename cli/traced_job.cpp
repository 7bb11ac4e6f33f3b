#include "cli/traced_job.hpp"

#include "cli/command.hpp"
#include "cli/destination.hpp"
#include "cli/output.hpp"

namespace harl::cli {

Result<TracedJob> load_traced_job(const Workspace& workspace, std::string_view starting_run) {
  TracedJob job{History::load(workspace, starting_run), {}, {}};
  const auto outgrown = [&](std::string_view family, std::string_view run) {
    const auto found = job.history.families.find(std::string(family));
    return found != job.history.families.end() && found->second.has_outgrown(run);
  };
  job.traces = HARL_TRY(load_traces(workspace, kMostRequests, outgrown));
  if (!job.traces.damage.empty()) complain(job.traces.damage);
  if (!job.traces.runs.empty() || !job.traces.trace.files.empty()) return job;
  if (!job.traces.damage.empty()) return already_reported();

  if (starting_run.empty()) job.counters = HARL_TRY(interchange::load_counters(workspace));
  std::erase_if(job.counters, [&](const auto& file) { return !workspace.manages(file.path); });
  if (job.counters.empty()) return no_traces(workspace);
  job.traces.trace = interchange::stand_ins_for(job.counters);
  for (FileTrace& file : job.traces.trace.files) file.fixed = workspace.fixed_length(file.path);
  return job;
}

}  // namespace harl::cli
