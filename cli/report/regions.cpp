// A layout: where its regions lie in the file, and the stripes of each one's round.
#include <map>

#include "cli/report/figures.hpp"

namespace harl::report {
namespace {

constexpr std::size_t kMostRounds = 8;
constexpr std::size_t kMostStripes = 64;
constexpr double kLeft = 66;
constexpr double kBarWidth = 456;
constexpr double kRowHeight = 46;

// The bytes of a round, or of a range, on each class.
struct Split {
  double hdd = 0;
  double ssd = 0;

  void add(DeviceClass kind, std::uint64_t bytes) {
    (kind == DeviceClass::hdd ? hdd : ssd) += static_cast<double>(bytes);
  }
  [[nodiscard]] double total() const { return hdd + ssd; }
};

Split split_of(const Subject& subject, const Round& round) {
  Split split;
  for (const Slot& slot : round) split.add(subject.plan.devices[slot.device].kind, slot.bytes);
  return split;
}

// Neighbours with the same round are one region to a reader.
std::vector<Region> merged_regions(const Layout& layout) {
  std::vector<Region> regions;
  for (const Region& region : layout.regions()) {
    if (regions.empty() || regions.back().round != region.round) regions.push_back(region);
  }
  return regions;
}

// The regions, wherever they lie, that have one round.
struct RoundInUse {
  const Region* first = nullptr;
  std::size_t number = 0;  // of the first
  std::size_t others = 0;
};

std::vector<RoundInUse> rounds_in_use(const std::vector<Region>& regions) {
  std::vector<RoundInUse> rounds;
  for (std::size_t i = 0; i < regions.size(); ++i) {
    const auto same = std::ranges::find_if(
        rounds, [&](const RoundInUse& use) { return use.first->round == regions[i].round; });
    if (same == rounds.end()) {
      rounds.push_back({&regions[i], i});
    } else {
      ++same->others;
    }
  }
  return rounds;
}

// Each region is as wide as its part of the file, and filled to its share of SSD.
void draw_file(Svg& svg, const Subject& subject, const std::vector<Region>& regions,
               std::uint64_t size) {
  const auto place = [&](std::size_t i) {
    const std::uint64_t offset = i < regions.size() ? std::min(regions[i].offset, size) : size;
    return kLeft + kBarWidth * static_cast<double>(offset) / static_cast<double>(size);
  };
  svg.label(kLeft - 7, 21, "file", Align::end);
  svg.rect({kLeft, 4, kBarWidth, 26}, kHddColour);
  for (std::size_t i = 0, next = 0; i < regions.size(); i = next) {
    while (++next < regions.size() && place(next) < place(i) + 1) continue;
    const double width = place(next) - place(i);
    const Split split = split_of(subject, regions[i].round);
    const double height = 26 * split.ssd / split.total();
    svg.rect({place(i), 30 - height, width, height}, kSsdColour,
             text("region ", i, ": ", percent(split.ssd, split.total()), " on SSD"));
    if (i > 0 && width > 3) svg.rect({place(i) - 0.5, 4, 1, 26}, "#fff");
    if (width > 22)
      svg.label(place(i) + width / 2, 21, text(width > 70 ? "region " : "", i), Align::middle,
                "#fff");
  }
  svg.label(kLeft, 44, "0");
  svg.label(kLeft + kBarWidth, 44, format_size(size), Align::end);
}

std::string about_stripes(const Subject& subject, const Round& round) {
  std::map<DeviceClass, std::vector<std::uint64_t>> stripes;
  for (const Slot& slot : round) {
    stripes[subject.plan.devices[slot.device].kind].push_back(slot.bytes);
  }
  std::string out;
  for (const auto& [kind, sizes] : stripes) {
    const std::string least = format_size(std::ranges::min(sizes));
    const std::string most = format_size(std::ranges::max(sizes));
    out +=
        text(out.empty() ? "" : ", ", sizes.size(), " × ", least,
             least == most ? "" : " to " + most, kind == DeviceClass::hdd ? " on HDD" : " on SSD");
  }
  return out;
}

void draw_round(Svg& svg, const Subject& subject, const RoundInUse& use, double y) {
  const Region& region = *use.first;
  svg.label(kLeft - 7, y + 15, text("region ", use.number), Align::end);
  Round round = region.round;
  if (round.size() > kMostStripes) {
    std::map<std::uint32_t, std::uint64_t> totals;
    for (const Slot& slot : round) totals[slot.device] += slot.bytes;
    round.clear();
    for (const auto& [device, bytes] : totals) round.push_back({device, bytes});
  }
  const double total = split_of(subject, round).total();
  double x = kLeft;
  for (const Slot& slot : round) {
    const double width = kBarWidth * static_cast<double>(slot.bytes) / total;
    const std::string& label = subject.labels[slot.device];
    svg.rect({x, y, width - std::min(1.0, width / 4), 22},
             colour_of(subject.plan.devices[slot.device].kind),
             text(label, ": ", format_size(slot.bytes)));
    if (width > 36) svg.label(x + width / 2, y + 15, label, Align::middle, "#fff");
    x += width;
  }
  svg.label(kLeft, y + 36,
            text("from ", format_size(region.offset),
                 use.others > 0 ? text(", and in ", so_many(use.others, "more region")) : "", ": ",
                 about_stripes(subject, region.round),
                 round.size() < region.round.size() ? ", summed by device" : ""));
}

}  // namespace

std::string regions_figure(const Subject& subject, const PlanEntry& entry, const Layout& layout) {
  const std::vector<Region> regions = merged_regions(layout);
  const std::vector<RoundInUse> rounds = rounds_in_use(regions);
  const std::size_t shown = std::min(rounds.size(), kMostRounds);
  Svg svg(54 + kRowHeight * static_cast<double>(shown), "Regions and their stripes");
  draw_file(svg, subject, regions, std::max<std::uint64_t>(entry.file_size, 1));
  for (std::size_t row = 0; row < shown; ++row) {
    draw_round(svg, subject, rounds[row * rounds.size() / shown],
               56 + kRowHeight * static_cast<double>(row));
  }
  std::string notes = text(R"(<p class="legend">)", swatch(kHddColour, "HDD"),
                           swatch(kSsdColour, "SSD"), "a region repeats its round of stripes</p>");
  if (!layout.remap().empty()) {
    notes += text("<p>Offsets are those after remapping, which packs ",
                  so_many(layout.remap().entries(), "pattern"), ".</p>");
  }
  if (const Lifts& lifts = layout.lifts(); !lifts.empty()) {
    notes +=
        text("<p>The first ", format_size(lifts.head()), " of ", so_many(lifts.count(), "segment"),
             " of ", format_size(lifts.head() + lifts.body()), " are lifted to SSD.</p>");
  }
  return figure(
      "Regions and their stripes",
      text(so_many(regions.size(), "region"),
           shown < rounds.size() ? text("; ", shown, " of their ", rounds.size(), " rounds") : ""),
      svg.close() + notes);
}

}  // namespace harl::report
