// What a family's requests look like: their sizes and their signatures.
#include <array>
#include <bit>
#include <numeric>

#include "cli/report/figures.hpp"

namespace harl::report {
namespace {

constexpr std::size_t kMostSignatures = 8;
constexpr std::size_t kLongestNotation = 160;

// Bin `i` holds the sizes from 2^i to below 2^(i+1).
struct Bin {
  std::array<std::uint64_t, 2> requests{};  // reads and writes
  std::uint64_t bytes = 0;
};

std::string short_size(std::size_t power) {
  return text(1U << power % 10, std::string_view(" KMG").substr(power / 10, power < 10 ? 0 : 1));
}

}  // namespace

std::string sizes_figure(const planner::Family& family) {
  std::array<Bin, 32> bins{};
  std::size_t low = bins.size() - 1;
  std::size_t high = 0;
  std::uint64_t tallest = 1;
  std::uint64_t bytes = 0;
  family.for_each_transfer([&](std::uint32_t, const Request& request) {
    const std::size_t power = std::bit_width(request.size) - 1U;
    tallest = std::max(tallest, ++bins[power].requests[request.operation == Operation::write]);
    bins[power].bytes += request.size;
    bytes += request.size;
    low = std::min(low, power);
    high = std::max(high, power);
  });
  while (high < low + 7) {
    if (low > 0) --low;
    if (high + 1 < bins.size()) ++high;
  }

  constexpr Box kBars{66, 8, 456, 132};
  Svg svg(kBars.bottom() + 22, "Request sizes");
  const auto top_of = [&](std::uint64_t count) {
    return kBars.bottom() -
           kBars.height * static_cast<double>(count) / static_cast<double>(tallest);
  };
  for (const std::uint64_t count : {std::uint64_t{0}, tallest / 2, tallest}) {
    svg.rule(kBars.x - 3, top_of(count), kBars.right(), top_of(count));
    svg.label(kBars.x - 7, top_of(count) + 4, with_commas(count), Align::end);
  }
  const double width = kBars.width / static_cast<double>(high - low + 1);
  for (std::size_t power = low; power <= high; ++power) {
    const double middle = kBars.x + width * (static_cast<double>(power - low) + 0.5);
    if (width > 30 || power % 2 == 0) {
      svg.label(middle, kBars.bottom() + 17, short_size(power), Align::middle);
    }
    for (const bool writes : {false, true}) {
      const std::uint64_t count = bins[power].requests[writes];
      if (count == 0) continue;
      const double top = std::min(top_of(count), kBars.bottom() - 1.5);
      svg.rect({writes ? middle : middle - width * 0.4, top, width * 0.4, kBars.bottom() - top},
               writes ? kWriteColour : kReadColour,
               text(so_many(count, writes ? "write" : "read"), " of ", format_size(1ULL << power),
                    " to under ", format_size(2ULL << power), "; these sizes move ",
                    percent(static_cast<double>(bins[power].bytes), static_cast<double>(bytes)),
                    " of the bytes"));
    }
  }
  return figure("Request sizes",
                "mean " + format_size(bytes / std::max<std::uint64_t>(family.transfers, 1)),
                text(svg.close(), R"(<p class="legend">)", swatch(kReadColour, "reads"),
                     swatch(kWriteColour, "writes"), "from each size to under twice it</p>"));
}

std::string signatures_figure(const planner::Family& family) {
  std::vector<planner::Signature> largest;
  std::uint64_t count = 0;
  for (const FileTrace* file : family.files) {
    std::vector<planner::Signature> found = planner::find_signatures(*file, *family.clients);
    count += found.size();
    std::ranges::move(found, std::back_inserter(largest));
    std::ranges::stable_sort(largest, std::greater<>(), &planner::Signature::accesses);
    largest.resize(std::min(largest.size(), kMostSignatures));
  }
  if (largest.empty()) return "<p>No signatures: the requests follow no pattern.</p>";
  std::vector<std::vector<std::string>> rows = {{"Client", "Pattern", "Signature", ">Requests"}};
  for (const planner::Signature& signature : largest) {
    const Client& client = signature.client;
    std::string notation = notation_of(signature);
    if (notation.size() > kLongestNotation)
      notation.replace(kLongestNotation, std::string::npos, "…");
    rows.push_back(
        {client.rank >= 0 ? text("rank&nbsp;", client.rank) : text("pid&nbsp;", client.pid),
         escaped(kind_of(signature.shape)), text("<code>", escaped(notation), "</code>"),
         with_commas(signature.accesses())});
  }
  return folded(count > largest.size()
                    ? text("Signatures: the ", largest.size(), " longest of ", with_commas(count))
                    : "Signatures",
                html_table(rows));
}

}  // namespace harl::report
