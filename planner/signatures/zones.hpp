// One stage of the remapping table, from the patterns that ask for a place in it.
#pragma once

#include "runtime/layout/remap.hpp"

namespace harl::planner {

// A pattern asks that these blocks of each period, within its span, be packed together.
struct Claim {
  std::uint64_t period = 0;  // 0: the blocks occur once
  Range span;
  std::vector<Range> blocks;  // those of any one period, in order of use
  bool reversed = false;
  double accesses = 0;
};

// Overlapping claims of one period share a zone. Wherever two want the same bytes, the one with
// more accesses gets them. Takes the slices that it makes from `slices_left`.
Stage settle(std::vector<Claim> claims, std::size_t& slices_left);

// Stretches the zones over the free bytes around them, up to the size of the file.
void stretch(Stage& stage, std::uint64_t size);

}  // namespace harl::planner
