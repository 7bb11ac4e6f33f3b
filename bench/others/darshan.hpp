// Darshan's runtime with extended tracing (DXT), where the user has it.
#pragma once

#include <optional>

#include "bench/process.hpp"

namespace harl::bench {

// The environment in which one process has that many requests traced in full, into a log that must
// not exist yet. Nothing, and a line that says so, if `darshan-config` is not in PATH.
std::optional<Words> darshan_preload(const std::string& log, std::uint64_t requests);

}  // namespace harl::bench
