// What it takes to open, sync and close placed files. That is the same under every layout, so it is
// part of a prediction and not of a search.
#pragma once

#include "planner/family.hpp"
#include "planner/model/machine.hpp"
#include "runtime/workspace/plan.hpp"

namespace harl::planner {

Prediction opening_seconds(const Machine& machine, const Family& family);

}  // namespace harl::planner
