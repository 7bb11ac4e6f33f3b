// Keeps every core from sleeping. An idle core of a virtual machine can take a millisecond to wake,
// which is five requests' time on an emulated SSD, and would be added to each device's profile.
#pragma once

#include <thread>
#include <vector>

namespace harl::bench {

// A spinning thread on each core, of the scheduling class that yields to all other work at once.
std::vector<std::jthread> keep_vigil();

}  // namespace harl::bench
