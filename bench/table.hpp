// The benchmark's output.
#pragma once

#include <string>
#include <vector>

#include "bench/rows/row.hpp"

namespace harl::bench {

enum class Format : std::uint8_t { text, markdown, json };

// Lines are printed as the figures arrive, and JSON at the end.
class Table {
 public:
  Table(Format format, bool emulated);

  void add(std::string_view row, const Settings& settings, const Figures& figures);

  // Returns how many figures missed their targets, or on emulated devices their predictions.
  [[nodiscard]] int finish() const;

 private:
  struct Line {
    std::string row;
    Settings settings;
    Figure figure;
  };

  Format format_;
  bool emulated_;
  std::vector<Line> lines_;
};

}  // namespace harl::bench
