// The few lines that `harl plan` and the report open with: what happens to the files, and the time.
#pragma once

#include "cli/report/report.hpp"
#include "cli/traced_job.hpp"

namespace harl::cli {

// `plan` is made from `job`, or is empty if there are no devices. A what-if plan is judged without
// what runs have measured on the real devices. Names under `base` are shown relative to it.
report::Summary summarize(const Workspace& workspace, const TracedJob& job, const Plan& plan,
                          bool what_if, std::string_view base);

// Prints its lines. Several placed or copied families also get a short table.
void print_summary(const report::Summary& summary);

}  // namespace harl::cli
