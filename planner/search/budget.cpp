#include "planner/search/budget.hpp"

#include <algorithm>

namespace harl::planner {

std::vector<double> spend(const std::vector<std::vector<Offer>>& claims, double capacity) {
  struct Step {
    double saving;  // per byte
    double bytes;
    std::size_t claim;
  };
  // The steps along each claim's lower convex hull, whose savings only fall.
  std::vector<Step> steps;
  for (std::size_t claim = 0; claim < claims.size(); ++claim) {
    for (const Offer* at = claims[claim].data(); at != nullptr;) {
      const Offer* next = nullptr;
      double best = 0;
      for (const Offer& offer : claims[claim]) {
        if (offer.bytes <= at->bytes) continue;
        const double saving = (at->seconds - offer.seconds) / (offer.bytes - at->bytes);
        if (saving <= best) continue;
        best = saving;
        next = &offer;
      }
      if (next != nullptr) steps.push_back({best, next->bytes - at->bytes, claim});
      at = next;
    }
  }

  std::ranges::stable_sort(steps, std::greater<>(), &Step::saving);
  std::vector<double> granted(claims.size());
  for (const Step& step : steps) {
    const double bytes = std::min(step.bytes, capacity);
    granted[step.claim] += bytes;
    capacity -= bytes;
  }
  return granted;
}

}  // namespace harl::planner
