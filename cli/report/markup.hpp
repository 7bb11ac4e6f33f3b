// HTML and SVG as strings. Whatever comes from a trace must pass through `escaped`.
#pragma once

#include <string>
#include <vector>

#include "runtime/base/text.hpp"

namespace harl::report {

std::string escaped(std::string_view words);

// escape_name(), with the middle of a long path left out: "scratch/.../run_7/out.h5".
std::string short_name(std::string_view path);

// "1,234,567", "12.5 ms", "40%", "3 files".
std::string with_commas(std::uint64_t count);
std::string in_time_units(double seconds);
std::string percent(double part, double whole);
std::string so_many(std::uint64_t count, std::string_view noun);

// Each takes HTML.
std::string figure(std::string_view title, std::string_view remark, std::string_view body);
std::string folded(std::string_view title, std::string_view body);  // until the reader opens it
std::string swatch(std::string_view colour, std::string_view label);
// The first row is the head. A column whose head starts with '>' is set to the right.
std::string html_table(const std::vector<std::vector<std::string>>& rows);

struct Box {
  double x = 0;
  double y = 0;
  double width = 0;
  double height = 0;

  [[nodiscard]] double right() const { return x + width; }
  [[nodiscard]] double bottom() const { return y + height; }
};

enum class Align : std::uint8_t { start, middle, end };

// Takes plain text.
class Svg {
 public:
  static constexpr double kWidth = 540;

  Svg(double height, std::string_view description);

  void rect(const Box& box, std::string_view colour, std::string_view tip = {});
  void rule(double x1, double y1, double x2, double y2);
  void label(double x, double y, std::string_view words, Align align = Align::start,
             std::string_view colour = {});
  void raw(std::string_view markup) { out_ += markup; }
  [[nodiscard]] std::string close() const { return out_ + "</svg>"; }

 private:
  std::string out_;
};

}  // namespace harl::report
