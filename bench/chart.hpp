#pragma once

#include <string>

#include "runtime/base/result.hpp"

namespace harl::bench {

// An SVG picture of the rows compare and sweep in a file that `harl-bench --json` wrote.
Result<std::string> chart_of(const std::string& path);

}  // namespace harl::bench
