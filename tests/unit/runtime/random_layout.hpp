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

inline Zone random_zone(std::mt19937_64& random, std::uint64_t offset, std::uint64_t record) {
  Zone zone{offset, 0, 1 + random() % 9, std::vector<Pattern>(1 + random() % 3)};
  for (Pattern& pattern : zone.patterns) pattern.reversed = random() % 4 == 0;
  for (std::size_t slice = 0; slice < zone.patterns.size() || random() % 2 == 0; ++slice) {
    if (random() % 3 == 0) zone.period += random() % record;
    auto& slices = zone.patterns[slice % zone.patterns.size()].slices;
    const Range added{zone.period, 1 + random() % record};
    slices.insert(slices.begin() + static_cast<long>(random() % (slices.size() + 1)), added);
    zone.period = added.end();
  }
  if (random() % 2 == 0) zone.period = std::bit_ceil(zone.period);
  return zone;
}

inline Remap random_remap(std::mt19937_64& random, std::uint64_t record) {
  std::vector<Stage> stages(1 + random() % 3);
  for (Stage& stage : stages) {
    std::uint64_t offset = 0;
    for (std::uint64_t zones = 1 + random() % 3; zones > 0; --zones) {
      stage.push_back(
          random_zone(random, offset + random() % 2 * (random() % (9 * record)), record));
      offset = stage.back().offset + stage.back().period * stage.back().count;
    }
  }
  return Remap::make(stages).value();
}

inline Lifts random_lifts(std::mt19937_64& random, std::uint32_t devices, std::uint64_t head) {
  std::vector<std::uint32_t> ssds(1 + random() % 2);
  for (std::uint32_t& ssd : ssds) ssd = static_cast<std::uint32_t>(random() % devices);
  std::vector<Range> segments(1 + random() % 4);
  for (Range& run : segments) run = {random() % 20, 1 + random() % 5};
  return Lifts::make(1 + random() % head, random() % (4 * head), ssds, segments).value();
}

// With a remapping table, lifts, both or neither.
inline Layout random_full_layout(std::mt19937_64& random, std::uint32_t devices,
                                 std::uint64_t stripe) {
  const Layout base = random_layout(random, devices, stripe);
  Remap remap = random() % 2 == 0 ? random_remap(random, stripe) : Remap();
  Lifts lifts = random() % 2 == 0 ? random_lifts(random, devices, stripe) : Lifts();
  return Layout::make(base.regions(), remap, lifts).value();
}

}  // namespace harl
