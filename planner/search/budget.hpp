// Spending one capacity on many claims.
#pragma once

#include <vector>

namespace harl::planner {

struct Offer {
  double bytes = 0;
  double seconds = 0;
};

// Each claim lists the times that it can reach with more and more bytes, starting from 0 bytes.
// Returns the bytes granted to each: always to the claim that saves most per byte, and the
// remainder to the first that does not fit.
std::vector<double> spend(const std::vector<std::vector<Offer>>& claims, double capacity);

}  // namespace harl::planner
