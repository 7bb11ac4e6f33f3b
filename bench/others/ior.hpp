// The IOR benchmark, where the user has it.
#pragma once

#include "bench/clients.hpp"

namespace harl::bench {

bool has_ior();

// A write or a checked read of one stretch, with each rank going through its share in order.
Result<JobResult> run_ior(const Job& job, const Words& environment);

}  // namespace harl::bench
