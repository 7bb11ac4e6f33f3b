// What a Darshan log's counters say of each family, for the terminal and the report.
#pragma once

#include "cli/interchange/counters.hpp"

namespace harl::cli {

// A head, and a row for the writes and one for the reads of the families that move the most bytes.
// Names under `base` are shown relative to it.
std::vector<std::vector<std::string>> counters_table(
    const Workspace& workspace, const std::vector<interchange::FileCounters>& counters,
    std::string_view base);

}  // namespace harl::cli
