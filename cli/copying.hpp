// `harl place --copy`.
#pragma once

#include "runtime/workspace/workspace.hpp"

namespace harl::cli {

// Fills the copies of the named files and directories, and adds a rule so that runs use them.
// Without names, it fills those that the next run would.
Status copy_files(const Workspace& workspace, const std::vector<std::string>& names, bool json);

}  // namespace harl::cli
