// Devices that are stated on the command line, to plan for hardware that is not there.
#pragma once

#include "cli/command.hpp"
#include "planner/planner.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl::cli {

struct WhatIf {
  std::vector<std::string> devices;
  std::string ssd_capacity;

  // If so, the plan is not the workspace's and must not be saved.
  [[nodiscard]] bool asked() const { return !devices.empty() || !ssd_capacity.empty(); }
  Option device_option();
  Option capacity_option();
};

// What is stated, and for the rest the workspace's own devices, calibrated if need be.
Result<planner::Options> options_for(const Workspace& workspace, const WhatIf& what_if,
                                     bool show_progress);

}  // namespace harl::cli
