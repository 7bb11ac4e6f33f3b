#include "cli/report/markup.hpp"

#include <array>

namespace harl::report {
namespace {

std::string attribute(std::string_view name, double value) {
  std::string digits = format_fixed(value, 1);
  if (digits.ends_with(".0")) digits.resize(digits.size() - 2);
  return text(" ", name, "=\"", digits, "\"");
}

std::string three_digits(double value) {
  std::string digits = format_fixed(value, value < 10 ? 2 : value < 100 ? 1 : 0);
  if (digits.find('.') != std::string::npos) digits.erase(digits.find_last_not_of('0') + 1);
  if (digits.ends_with('.')) digits.pop_back();
  return digits;
}

}  // namespace

std::string escaped(std::string_view words) {
  std::string out;
  for (const char letter : words) {
    if (std::string_view("<>&\"'").find(letter) == std::string_view::npos) {
      out += letter;
    } else {
      out += text("&#", int{letter}, ";");
    }
  }
  return out;
}

std::string short_name(std::string_view path) {
  constexpr std::size_t kLongest = 48;
  constexpr std::size_t kLongestStart = 16;
  std::string name = escape_name(path);
  if (name.size() <= kLongest) return name;
  // Cuts fall at a slash if one is near, and never within a letter.
  const auto is_within_letter = [&](std::size_t at) { return (name[at] & 0xc0) == 0x80; };
  std::size_t from = std::min(name.find('/', 1), kLongestStart - 1) + 1;
  while (is_within_letter(from)) --from;
  std::size_t to = name.size() - (kLongest - from - 3);
  if (const std::size_t slash = name.find('/', to); slash != std::string::npos) to = slash;
  while (is_within_letter(to)) ++to;
  return name.replace(from, to - from, "...");
}

std::string with_commas(std::uint64_t count) {
  std::string digits = text(count);
  for (std::size_t at = digits.size(); at > 3; at -= 3) digits.insert(at - 3, 1, ',');
  return digits;
}

std::string in_time_units(double seconds) {
  if (seconds >= 1 || seconds <= 0) return three_digits(seconds) + " s";
  return seconds >= 1e-3 ? three_digits(seconds * 1e3) + " ms"
                         : three_digits(seconds * 1e6) + " µs";
}

std::string percent(double part, double whole) {
  if (part <= 0 || whole <= 0) return "0%";
  return part < whole / 100 ? "under 1%" : format_fixed(100 * part / whole, 0) + "%";
}

std::string so_many(std::uint64_t count, std::string_view noun) {
  return text(with_commas(count), " ", noun, count == 1 ? "" : "s");
}

std::string figure(std::string_view title, std::string_view remark, std::string_view body) {
  return text("<figure><figcaption><h3>", title, "</h3><span>", remark, "</span></figcaption>",
              body, "</figure>\n");
}

std::string folded(std::string_view title, std::string_view body) {
  return text("<details><summary>", title, "</summary>", body, "</details>\n");
}

std::string swatch(std::string_view colour, std::string_view label) {
  return text(R"(<span class="key"><i style="background:)", colour, R"("></i>)", label, "</span>");
}

std::string html_table(const std::vector<std::vector<std::string>>& rows) {
  std::string out = R"(<div class="scroll"><table>)";
  for (const auto& row : rows) {
    const bool head = &row == &rows.front();
    out += "<tr>";
    for (std::size_t i = 0; i < row.size(); ++i) {
      const bool right = rows.front()[i].starts_with('>');
      out += text(head ? "<th" : "<td", right ? R"( class="n">)" : ">",
                  row[i].substr(head && right ? 1 : 0), head ? "</th>" : "</td>");
    }
    out += "</tr>\n";
  }
  return out + "</table></div>";
}

Svg::Svg(double height, std::string_view description)
    : out_(text(R"(<svg role="img" aria-label=")", escaped(description), R"(" viewBox="0 0 )",
                format_fixed(kWidth, 0), " ", format_fixed(height, 0), R"(">)")) {}

void Svg::rect(const Box& box, std::string_view colour, std::string_view tip) {
  out_ += text("<rect", attribute("x", box.x), attribute("y", box.y), attribute("width", box.width),
               attribute("height", box.height), " fill=\"", colour, "\"",
               tip.empty() ? "/>" : text("><title>", escaped(tip), "</title></rect>"));
}

void Svg::rule(double x1, double y1, double x2, double y2) {
  out_ += text("<line", attribute("x1", x1), attribute("y1", y1), attribute("x2", x2),
               attribute("y2", y2), "/>");
}

void Svg::label(double x, double y, std::string_view words, Align align, std::string_view colour) {
  constexpr std::array kAlignments = {"", R"( text-anchor="middle")", R"( text-anchor="end")"};
  out_ += text(
      "<text", attribute("x", x), attribute("y", y), kAlignments[static_cast<std::size_t>(align)],
      colour.empty() ? "" : text(" style=\"fill:", colour, "\""), ">", escaped(words), "</text>");
}

}  // namespace harl::report
