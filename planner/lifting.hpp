// LiU: how large a segment is, how local its reads are, and which segments are lifted.
#pragma once

#include <span>
#include <vector>

#include "planner/family.hpp"
#include "planner/model/machine.hpp"

namespace harl::planner {

struct SegmentSize {
  std::uint64_t head = 0;
  std::uint64_t body = 0;

  [[nodiscard]] std::uint64_t bytes() const { return head + body; }
};

// From the HDDs' profiles, or from the SSDs' if there is no HDD.
SegmentSize segment_size(const Machine& machine);

struct Locality {
  std::uint64_t segment = 0;  // packed offset / SegmentSize::bytes()
  double share = 0;           // of its bytes that were read in a stay in the buffer, on average
  double stays = 1;           // how often it came into the buffer, if only as a ghost
};

// Replays the family's reads through an LRU buffer of that many bytes.
std::vector<Locality> measure_locality(const Family& family, std::uint64_t segment,
                                       std::uint64_t buffer);

// The segments of strong locality, the most used first, while their heads fit `capacity`. A head is
// counted for each of `sizes` that reaches it. Empty unless the machine has both classes.
Result<Lifts> choose_lifts(const Machine& machine, std::vector<Locality> localities,
                           std::span<const std::uint64_t> sizes, std::uint64_t capacity);

// Whole segments dealt to the HDDs by their speed, so that a body is one transfer.
Round segment_round(const Machine& machine);

}  // namespace harl::planner
