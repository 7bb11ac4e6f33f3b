#include "bench/rows/row.hpp"

#include <array>
#include <cstdio>

namespace harl::bench {

std::span<const Row> rows() {
  static constexpr std::array kRows{
      Row{"drive", drive_row},
      Row{"one", one_row, Row::kSweeps},
      Row{"eight", eight_row, Row::kSweeps},
      Row{"shuffled", shuffled_row, Row::kSweeps},
      Row{"programs", programs_row},
      Row{"drive-tiles", drive_tiles_row},
      Row{"ordinary", ordinary_row},
      Row{"input", input_row, Row::kSweeps},
      Row{"epochs", epochs_row, Row::kSweeps},
      Row{"emulator", emulator_row},
      Row{"uniform", uniform_row, Row::kSweeps},
      Row{"paper", paper_row, Row::kSweeps},
      Row{"lone", lone_row, Row::kSweeps},
      Row{"regions", regions_row, Row::kSweeps},
      Row{"tiles", tiles_row},
      Row{"strided", strided_row, Row::kSweeps},
      Row{"streams", streams_row, Row::kSweeps},
      Row{"mixed", mixed_row, Row::kSweeps},
      Row{"small", small_row, Row::kSweeps},
      Row{"strided-input", strided_input_row},
      Row{"tiles-input", tiles_input_row},
      Row{"lookup", lookup_row},
      Row{"overhead", overhead_row},
      Row{"start", start_row},
      Row{"trace", trace_row},
      Row{"plan", plan_row},
      Row{"calls", calls_row},
      Row{"metadata", metadata_row},
      Row{"shared", shared_row},
      Row{"disk", disk_row, Row::kSweeps},
      Row{"compare", compare_row, Row::kSweeps},
      Row{"sweep", sweep_row, Row::kSweeps | Row::kLong, sweep_points},
      Row{"memory", memory_row, Row::kLong},
  };
  return kRows;
}

void skip(const std::string& what, const std::string& why) {
  std::fprintf(stderr, "harl-bench: skipping %s: %s\n", what.c_str(), why.c_str());
}

}  // namespace harl::bench
