// Regions and their rounds for many families, within one SSD capacity.
#pragma once

#include <string>
#include <vector>

#include "planner/policy/policy.hpp"

namespace harl::planner {

struct Striping {
  std::vector<Region> regions;
  std::string reason;
};

// One for each of `families`, which take the place of the problem's own.
Result<std::vector<Striping>> search_regions(const Problem& problem,
                                             const std::vector<const Family*>& families);

}  // namespace harl::planner
