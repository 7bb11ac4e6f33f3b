#include "bench/rows/row.hpp"

#include <array>

namespace harl::bench {

std::span<const Row> rows() {
  static constexpr std::array kRows{
      Row{"emulator", emulator_row, false}, Row{"uniform", uniform_row, true},
      Row{"paper", paper_row, true},        Row{"lone", lone_row, true},
      Row{"regions", regions_row, true},    Row{"tiles", tiles_row, false},
      Row{"strided", strided_row, true},    Row{"streams", streams_row, true},
      Row{"mixed", mixed_row, true},        Row{"small", small_row, true},
      Row{"lookup", lookup_row, false},     Row{"overhead", overhead_row, false},
      Row{"start", start_row, false},       Row{"trace", trace_row, false},
      Row{"plan", plan_row, false},
  };
  return kRows;
}

}  // namespace harl::bench
