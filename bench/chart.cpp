#include "bench/chart.hpp"

#include <fcntl.h>

#include <nlohmann/json.hpp>

#include "bench/rows/row.hpp"
#include "cli/report/markup.hpp"
#include "runtime/base/files.hpp"

namespace harl::bench {
namespace {

constexpr std::string_view kOurs = "#2456b8";
constexpr std::string_view kStripes = "#9aa5b4";
constexpr std::string_view kPaper = "#e0a030";
constexpr std::string_view kInk = "#1c2430";
constexpr double kLeft = 135;     // of the bars
constexpr double kLongest = 360;  // bar
constexpr double kHeading = 34;

struct Bar {
  double rate;
  std::string_view colour;
  std::string remark = {};  // follows the rate
};

struct Key {
  std::string_view name;
  std::string_view colour;
};

struct Group {
  std::string label;
  std::vector<Bar> bars;
};

struct Panel {
  std::string title;
  std::vector<Group> groups = {};
  std::vector<Key> legend = {};

  [[nodiscard]] double thickness() const {
    const std::size_t bars = groups.front().bars.size();
    return bars == 1 ? 12 : 28 / static_cast<double>(bars);
  }
  [[nodiscard]] double pitch() const {
    return thickness() * static_cast<double>(groups.front().bars.size()) + 5;
  }
  [[nodiscard]] double height() const {
    return kHeading + pitch() * static_cast<double>(groups.size()) + 4;
  }
};

double rate_of(const nlohmann::json& figure, std::size_t index) {
  return figure.at("rates").at(index).at("megabytes_per_second");
}

std::string point_of(const nlohmann::json& settings) {
  std::string words;
  const auto add = [&](const char* key, auto describe) {
    if (!settings.contains(key)) return;
    words += text(words.empty() ? "" : ", ", describe(settings[key].get<std::uint64_t>()));
  };
  add("clients", [](std::uint64_t count) { return text(count, " clients"); });
  add("request", [](std::uint64_t bytes) { return format_size(bytes) + " requests"; });
  add("hdds", [](std::uint64_t count) { return report::so_many(count, "HDD"); });
  add("ssds", [](std::uint64_t count) { return report::so_many(count, "SSD"); });
  add("ssd_percent", [](std::uint64_t percent) { return text("SSDs hold ", percent, "%"); });
  return words;
}

// What a figure on local drives measures, or "" if it is of another row.
std::string workload_of(const nlohmann::json& figure) {
  const std::string row = figure.at("row");
  const std::string name = figure.at("figure");
  std::string label;
  if (row == "programs") label = name.substr(0, name.rfind(','));
  if (row == "one") label = "1 client, in order";
  if (row == "eight") label = "8 clients, in order";
  if (row == "shuffled") label = "16 clients, shuffled";
  if (label.empty()) return {};
  const std::string point = point_of(figure.at("settings"));
  return point.empty() ? label : text(row == "programs" ? label : row, ": ", point);
}

std::vector<Panel> gains_on_drives(const nlohmann::json& figures) {
  const std::vector<Key> legend{{"HARL", kOurs}, {"the best alternative", {}}};
  std::vector<Panel> panels{{"local drives, read", {}, legend},
                            {"local drives, write", {}, legend}};
  for (const nlohmann::json& figure : figures) {
    const std::string workload = workload_of(figure);
    if (workload.empty()) continue;
    const bool reads = figure.at("figure").get<std::string>().ends_with("read");
    const std::string gain = format_fixed(figure.at("measured"), 2) + "x";
    panels[reads ? 0 : 1].groups.push_back(
        {workload, {{rate_of(figure, 0), kOurs, gain}, {rate_of(figure, 1), kStripes}}});
  }
  return panels;
}

// Reads and writes alternate, so that they come out side by side.
std::vector<Panel> panels_of(const nlohmann::json& figures) {
  std::vector<Panel> panels = gains_on_drives(figures);
  const std::vector<Key> legend{
      {"HARL", kOurs}, {"the best fixed stripe", {}}, {"--policy harl", kPaper}};
  std::array sweeps{Panel{"sweep, read", {}, legend}, Panel{"sweep, write", {}, legend}};
  for (const nlohmann::json& figure : figures) {
    const std::string name = figure.at("figure");
    if (figure.at("row") == "compare") {
      Panel& panel = panels.emplace_back(Panel{name});
      for (std::size_t i = 0; i < figure.at("rates").size(); ++i) {
        panel.groups.push_back({i == 0 ? "HARL" : figure["rates"][i].at("name").get<std::string>(),
                                {{rate_of(figure, i), i == 0 ? kOurs : kStripes}}});
      }
    }
    if (figure.at("row") != "sweep") continue;
    std::vector<Group>& groups = sweeps[name.starts_with("read") ? 0 : 1].groups;
    if (name.ends_with("/ stripes")) {
      groups.push_back({point_of(figure.at("settings")),
                        {{rate_of(figure, 0), kOurs}, {rate_of(figure, 1), kStripes}}});
    } else if (name.ends_with("/ harl") && !groups.empty()) {
      groups.back().bars.push_back({rate_of(figure, 1), kPaper});
    }
  }
  panels.insert(panels.end(), sweeps.begin(), sweeps.end());
  std::erase_if(panels, [](const Panel& panel) { return panel.groups.empty(); });
  return panels;
}

std::string draw(const Panel& panel, double fastest) {
  report::Svg svg(panel.height(), panel.title);
  svg.label(kLeft, kHeading - 10, panel.title, report::Align::start, kInk);
  double left = kLeft + 110;
  for (const Key& key : panel.legend) {
    svg.label(left, kHeading - 10, key.name, report::Align::start, key.colour);
    left += 22 + 5.2 * static_cast<double>(key.name.size());
  }
  double top = kHeading;
  for (const Group& group : panel.groups) {
    svg.label(kLeft - 6, top + panel.pitch() / 2 + 1, group.label, report::Align::end);
    double y = top;
    for (const Bar& bar : group.bars) {
      const double length = kLongest * bar.rate / fastest;
      svg.rect({kLeft, y, length, panel.thickness() - 1}, bar.colour);
      const double baseline = y + panel.thickness() / 2 + 3;
      y += panel.thickness();
      svg.label(kLeft + length + 4, baseline, format_fixed(bar.rate, 0));
      if (!bar.remark.empty())
        svg.label(kLeft + length - 4, baseline, bar.remark, report::Align::end, "#fff");
    }
    top += panel.pitch();
  }
  return svg.close();
}

std::string draw(const std::vector<Panel>& panels, bool emulated) {
  const auto number = [](double value) { return format_fixed(value, 0); };
  std::string body;
  double top = 22;
  for (std::size_t first = 0; first < panels.size(); first += 2) {
    const auto pair =
        std::span(panels).subspan(first, std::min<std::size_t>(panels.size() - first, 2));
    double fastest = 1;
    double height = 0;
    for (const Panel& panel : pair) {
      height = std::max(height, panel.height());
      for (const Group& group : panel.groups) {
        fastest = std::max(fastest, std::ranges::max(group.bars, {}, &Bar::rate).rate);
      }
    }
    for (const Panel& panel : pair) {
      body += text("<svg x=\"", number(&panel == pair.data() ? 0 : report::Svg::kWidth), "\" y=\"",
                   number(top), "\" width=\"", number(report::Svg::kWidth), "\" height=\"",
                   number(panel.height()), "\">", draw(panel, fastest), "</svg>\n");
    }
    top += height;
  }
  return text(R"(<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 )",
              number(2 * report::Svg::kWidth), " ", number(top + 8),
              R"(" font-family="sans-serif" font-size="10.5" fill="#556070">)",
              R"(<rect width="100%" height="100%" fill="#fff"/>)",
              R"(<text x="16" y="22" font-size="14" fill=")", kInk, R"(">MB/s on )",
              emulated ? "emulated" : "real", " devices</text>\n", body, "</svg>\n");
}

}  // namespace

Result<std::string> chart_of(const std::string& path) {
  const UniqueFd fd = HARL_TRY(open_file(path, O_RDONLY));
  const std::string bytes = HARL_TRY(read_all(fd.get(), 64 * kMiB, path));
  constexpr std::string_view kRemedy =
      "; make it with `harl-bench --json` and any of the rows one, eight, shuffled, programs, "
      "compare and sweep";
  try {
    const auto results = nlohmann::json::parse(bytes);
    const std::vector<Panel> panels = panels_of(results.at("figures"));
    if (panels.empty()) return fail(EINVAL, text(path, " has no row that can be drawn", kRemedy));
    return draw(panels, results.at("emulated"));
  } catch (const nlohmann::json::exception& error) {
    return fail(EINVAL, text(path, " holds no results (", error.what(), ")", kRemedy));
  }
}

}  // namespace harl::bench
