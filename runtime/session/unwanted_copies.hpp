// Copies that their family's verdict has made useless.
#pragma once

#include <set>

#include "runtime/workspace/plan.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl::session {

// Removes this user's copies of the plan's named families, unless a rule orders them.
void remove_unwanted_copies(const Workspace& workspace, const Plan& plan,
                            const std::set<std::string>& families);

}  // namespace harl::session
