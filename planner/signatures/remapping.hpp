// From signatures to a remapping table.
#pragma once

#include "planner/family.hpp"
#include "runtime/layout/remap.hpp"

namespace harl::planner {

// Packs the bytes of each pattern that is not contiguous, in their order of use. Empty if there is
// no such pattern.
Remap remap_for(const Family& family);

}  // namespace harl::planner
