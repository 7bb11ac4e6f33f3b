// Whether a family's plain files are worth copying, and what that would save.
#pragma once

#include "planner/planner.hpp"
#include "planner/policy/policy.hpp"

namespace harl::planner {

// Sets `entry.copy`, once the entry has its layout, or is known to get none, and its times.
Status add_copying(PlanEntry& entry, const Family& family, const Problem& problem,
                   const Options& options);

}  // namespace harl::planner
