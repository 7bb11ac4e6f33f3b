#pragma once

#include <random>

#include "runtime/layout/layout.hpp"

namespace harl {

// Up to four regions, whose rounds repeat some devices and leave others out.
inline Layout random_layout(std::mt19937_64& random, std::uint32_t devices, std::uint64_t stripe) {
  std::vector<Region> regions(1 + random() % 4);
  std::uint64_t offset = 0;
  for (Region& region : regions) {
    region.offset = offset;
    offset += 1 + random() % (15 * stripe);
    region.round.resize(1 + random() % 7);
    for (Slot& slot : region.round) {
      slot = {static_cast<std::uint32_t>(random() % devices), 1 + random() % stripe};
    }
  }
  return Layout::make(regions).value();
}

}  // namespace harl
