#pragma once

#include <string>

#include "runtime/base/result.hpp"

namespace harl::bench {

// An SVG picture of a file that `harl-bench --json` wrote. It shows the rows one, eight, shuffled,
// programs, compare and sweep.
Result<std::string> chart_of(const std::string& path);

}  // namespace harl::bench
