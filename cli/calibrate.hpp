#pragma once

#include <vector>

#include "runtime/workspace/profile.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl::cli {

// A profile for each of the workspace's devices, in order. Measures and stores those that have
// none.
Result<std::vector<DeviceProfile>> ensure_profiles(const Workspace& workspace, bool show_progress);

}  // namespace harl::cli
