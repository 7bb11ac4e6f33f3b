// Measures devices.
#pragma once

#include <functional>
#include <vector>

#include "runtime/workspace/profile.hpp"

namespace harl {

struct CalibrationOptions {
  double seconds = 5;                    // for all devices together
  std::function<void(double)> progress;  // 0 to 1, called on the caller's thread
};

// One profile for each device, in order. Devices on one disk take turns; the rest run together.
Result<std::vector<DeviceProfile>> calibrate(const std::vector<Device>& devices,
                                             const CalibrationOptions& options = {});

}  // namespace harl
