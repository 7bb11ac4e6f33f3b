// What the load model asks of each device.
#pragma once

#include "planner/model/machine.hpp"
#include "planner/model/workload.hpp"

namespace harl::planner {

struct DeviceLoad {
  double busy_seconds = 0;
  double bytes = 0;
  double requests = 0;
};

// From the same replay as simulate(), scaled to the whole trace.
std::vector<DeviceLoad> device_loads(const Machine& machine, const Layout& layout,
                                     const Workload& workload);

}  // namespace harl::planner
