// A run's copy of the plan, which each of its processes reads.
//
// Parsing JSON is a large part of what a short process pays for the library. So in mode `auto`, a
// family that the run leaves plain gets a line with the little that a process needs of it. The
// other families follow as a plan. An empty note means that the run has no plan.
#pragma once

#include "runtime/session/run.hpp"
#include "runtime/workspace/plan.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl::session {

std::string format_plan_note(const Workspace& workspace, Mode mode, std::optional<Plan> plan);

// Fails in any other mode if the note has such lines, since those lack the layouts.
Result<std::optional<Plan>> read_plan_note(const Workspace& workspace, Mode mode,
                                           const std::string& path);

}  // namespace harl::session
