// Block costs and the equal-depth histogram, from the paper on server balancing.
#pragma once

#include <array>
#include <vector>

#include "planner/model/machine.hpp"

namespace harl::planner {

// What the requests ask of each block of a round, summed over all rounds.
class BlockCosts {
 public:
  BlockCosts(std::uint64_t block, std::size_t blocks);

  // `offset` counts from the start of a round.
  void add(std::uint64_t offset, std::uint64_t size, Operation operation, double weight = 1);

  // One slot for each device, so that all are busy for equally long. At most `ssd_limit` of the
  // round is on SSDs, unless there is no HDD.
  [[nodiscard]] Round equal_depth_round(const Machine& machine, double ssd_limit) const;

 private:
  struct Demand {
    double startups = 0;  // the paper's K
    double bytes = 0;     // its S
  };
  struct Server {
    std::uint32_t device;
    std::vector<double> costs;  // of each block, on this device
    std::size_t most_blocks;
  };

  [[nodiscard]] Server server_of(const Machine& machine, std::uint32_t device,
                                 double ssd_limit) const;
  [[nodiscard]] bool suffices(const std::vector<Server>& servers, double depth) const;

  std::uint64_t block_;
  std::size_t blocks_;
  std::array<std::vector<Demand>, 2> demands_;  // of reads and writes; the last is on every block
};

}  // namespace harl::planner
