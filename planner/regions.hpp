// Dividing a file into regions (Algorithm 1 of the HARL paper).
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "planner/family.hpp"

namespace harl::planner {

struct Extent {
  std::uint64_t offset = 0;
  std::uint32_t size = 0;
  Operation operation = Operation::read;
};

// The family's transfers in order of offset.
std::vector<Extent> sorted_extents(const Family& family);

struct Division {
  std::size_t first = 0;  // index of the region's first extent
  double average_size = 0;
};

// Starts a region wherever the request size changes, and grows less sensitive until there are at
// most `limit` regions.
std::vector<Division> divide_by_size(std::span<const Extent> sorted, std::size_t limit);

// The offsets at which a file turns much busier or much quieter than its average.
std::vector<std::uint64_t> divide_by_heat(std::span<const Extent> sorted);

}  // namespace harl::planner
