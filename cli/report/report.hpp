// Traces and their plan as one self-contained web page (docs/reference/report.md). No I/O.
#pragma once

#include "planner/planner.hpp"

namespace harl::report {

struct Subject {
  std::string base;  // names within it are shown relative to it
  Trace trace;
  Plan plan;                        // of `trace`; empty if there are no devices
  planner::Options options;         // what the plan was made with
  std::vector<std::string> labels;  // of the plan's devices
  bool what_if = false;
  // One run's I/O time over the placed families; 0 until they have run both ways.
  double measured_plain_seconds = 0;
  double measured_placed_seconds = 0;
};

Result<std::string> render_page(const Subject& subject);

}  // namespace harl::report
