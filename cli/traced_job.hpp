// What `harl plan` and `harl report` know of the job.
#pragma once

#include "cli/interchange/counters.hpp"
#include "runtime/gain/history.hpp"
#include "runtime/trace/reader.hpp"

namespace harl::cli {

struct TracedJob {
  History history;
  LoadedTraces traces;
  // If there are any, the workspace has no traces, and `traces` holds stand-ins for these.
  std::vector<interchange::FileCounters> counters;

  [[nodiscard]] bool is_estimate() const { return !counters.empty(); }
};

// Loads the finished traces, without those of a job that has since changed. With none, it takes
// imported counters. It warns of damaged traces, and fails if nothing is left. `starting_run` names
// the run that waits for a plan, if one does; such a run is never planned from counters.
Result<TracedJob> load_traced_job(const Workspace& workspace, std::string_view starting_run = {});

}  // namespace harl::cli
