#pragma once

#include "runtime/session/run.hpp"
#include "runtime/workspace/documents.hpp"

namespace harl::session {

// The plan that every process of the run follows, whatever becomes of plan.json meanwhile. The
// first process to ask settles it, and plans if the mode and the traces call for that.
Result<std::optional<Plan>> plan_of_run(const Workspace& workspace, const Run& run, Mode mode);

}  // namespace harl::session
