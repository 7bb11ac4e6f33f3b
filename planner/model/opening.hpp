// What it takes to open, sync and close placed files. That is much the same under every layout, so
// it is part of a prediction and not of a search.
#pragma once

#include "planner/family.hpp"
#include "planner/model/machine.hpp"
#include "runtime/workspace/plan.hpp"

namespace harl::planner {

Prediction opening_seconds(const Machine& machine, const Family& family);

// What a sync takes behind a page cache, beside the data: the file systems' journals and the
// record.
double sync_seconds(const Machine& machine, const Layout& layout);

// How many times as long reading takes in large blocks, at two seeks each, as in one sweep.
double slowdown_of_blocks(const Machine& machine, const Layout& layout);

// The same for several writers whose bytes are sent early: a disk seeks for each piece of each.
double slowdown_of_writers(const Machine& machine, const Layout& layout);

}  // namespace harl::planner
