// Rounds for clients that each keep to their own parts of a file.
#pragma once

#include "planner/search/round_search.hpp"
#include "planner/search/rounds.hpp"

namespace harl::planner {

// Which client uses which units of a region.
class Territories {
 public:
  // How many clients a device of each class keeps to itself, if they fit.
  struct Anchors {
    std::uint64_t hdd;
    std::uint64_t ssd;
  };

  // By the region's busiest phase. Empty if there is one client, or if the clients mingle.
  Territories(const RegionLoad& region, std::uint64_t unit);

  [[nodiscard]] bool empty() const { return stretches_.empty(); }

  // One round over the whole region, with `counts` units on each device. An anchor is a client that
  // uses one device alone, so that queue never runs dry, in whatever order the requests come. The
  // other clients fill the devices up, each with the same mix of HDD and SSD.
  [[nodiscard]] Round anchored_round(const Machine& machine, Counts counts, Anchors anchors) const;

 private:
  struct Stretch {
    std::size_t owner;
    std::uint64_t units;
  };

  std::uint64_t unit_;
  std::vector<Stretch> stretches_;    // in file order
  std::vector<std::uint64_t> sizes_;  // by owner, in units
};

}  // namespace harl::planner
