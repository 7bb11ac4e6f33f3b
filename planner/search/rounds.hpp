// The shapes of round that the policies choose among.
#pragma once

#include <vector>

#include "planner/model/machine.hpp"

namespace harl::planner {

// Every stripe is a multiple of this.
inline constexpr std::uint64_t kGrain = 4096;
// What a parallel file system does unasked, and so the baseline.
inline constexpr std::uint64_t kUsualStripe = 16 * kGrain;

constexpr std::uint64_t round_up(std::uint64_t bytes, std::uint64_t unit = kGrain) {
  return (bytes + unit - 1) / unit * unit;
}

// The same stripe on every device.
Round fixed_round(const Machine& machine, std::uint64_t stripe);

// The paper's round: `hdd` bytes on each HDD, then `ssd` bytes on each SSD.
Round paired_round(const Machine& machine, std::uint64_t hdd, std::uint64_t ssd);

// How many units of a round each device gets.
using Counts = std::vector<std::uint64_t>;

// Shares out `units` in proportion to the weights, with at most `ssd_limit` of them on SSDs unless
// there is no HDD.
Counts apportion(const Machine& machine, const std::vector<double>& weights, std::uint64_t units,
                 double ssd_limit);

// One slot for each device.
Round gathered_round(const Counts& counts, std::uint64_t unit);

// One slot for each unit, with each device's slots evenly spaced.
Round dealt_round(const Counts& counts, std::uint64_t unit);

double ssd_share(const Machine& machine, const Round& round);

}  // namespace harl::planner
