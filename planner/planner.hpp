// From traces and device profiles to a plan. Pure: the same input gives the same plan.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "runtime/trace/trace.hpp"
#include "runtime/workspace/plan.hpp"
#include "runtime/workspace/profile.hpp"

namespace harl::planner {

struct Options {
  std::string policy = "auto";
  std::vector<DeviceProfile> profiles;
  // For each device, the first device that is on the same disk. Empty if each has its own.
  std::vector<std::uint32_t> disks;
  std::optional<std::uint64_t> ssd_capacity;  // over all SSDs
  std::function<void(double)> progress;       // 0 to 1
};

std::vector<std::string> policy_names();

// Plan::runs is left to the caller.
Result<Plan> make_plan(const Trace& trace, const Options& options);

}  // namespace harl::planner
