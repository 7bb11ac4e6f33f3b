// Whether a family is placed or copied, by what its runs have measured (docs/reference/gain.md). No
// I/O.
#pragma once

#include "runtime/gain/history.hpp"

namespace harl {

struct Verdict {
  Course course;
  std::string reason;
  std::optional<Settled> settled = {};  // to keep in the family's history

  // One run's elapsed I/O time. If both of the first two are there, they are of the same work.
  std::optional<double> plain_seconds = {};
  std::optional<double> placed_seconds = {};
  std::optional<double> predicted_seconds = {};
};

// For the next run. `policy` is the plan's; any but "auto" is an order to place.
Verdict judge(const PlanEntry& entry, std::string_view policy, const FamilyHistory& history);

}  // namespace harl
