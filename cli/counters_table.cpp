#include "cli/counters_table.hpp"

#include <algorithm>
#include <map>

#include "cli/output.hpp"
#include "cli/report/markup.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

constexpr std::size_t kMostCountedRows = 10;

// The reads or the writes of one family.
struct CountedRow {
  std::string family;
  std::string_view verb;
  std::uint64_t files = 0;
  std::uint32_t most_processes = 0;  // on one file
  std::uint64_t requests = 0;
  std::uint64_t bytes = 0;
  std::uint64_t sequential = 0;
  std::map<std::uint64_t, double> bytes_by_size;
  std::map<std::uint32_t, double> seconds_by_rank;  // of files that one process has for itself
  double shared_seconds = 0;

  void add(const interchange::SideCounters& side) {
    ++files;
    most_processes = std::max(most_processes, side.processes);
    requests += side.requests;
    bytes += side.bytes;
    sequential += side.sequential;
    for (const auto& [size, count] : side.sizes)
      bytes_by_size[size] += static_cast<double>(size) * static_cast<double>(count);
    (side.processes > 1 ? shared_seconds : seconds_by_rank[side.first_rank]) += side.seconds;
  }

  // As Darshan reckons it: the shared files, and the slowest process on files of its own.
  [[nodiscard]] double seconds() const {
    double slowest = 0;
    for (const auto& [rank, own] : seconds_by_rank) slowest = std::max(slowest, own);
    return shared_seconds + slowest;
  }

  [[nodiscard]] std::vector<std::string> cells(std::string_view base) const {
    const auto commonest =
        std::ranges::max_element(bytes_by_size, {}, [](const auto& one) { return one.second; });
    return {report::short_name(relative_path(family, base)),
            report::with_commas(files),
            most_processes > 1 ? report::with_commas(most_processes) + " processes" : "no",
            text(format_size(bytes), " ", verb),
            report::with_commas(requests),
            format_size(commonest->first),
            report::percent(static_cast<double>(sequential), static_cast<double>(requests)),
            format_seconds(seconds())};
  }
};

}  // namespace

std::vector<std::vector<std::string>> counters_table(
    const Workspace& workspace, const std::vector<interchange::FileCounters>& counters,
    std::string_view base) {
  std::map<std::pair<std::string, std::string_view>, CountedRow> by_family;
  for (const interchange::FileCounters& file : counters) {
    const std::string family = workspace.family_of(file.path);
    if (file.writes.is_used()) by_family[{family, "written"}].add(file.writes);
    if (file.reads.is_used()) by_family[{family, "read"}].add(file.reads);
  }
  std::vector<CountedRow> rows;
  for (auto& [key, row] : by_family) {
    std::tie(row.family, row.verb) = key;
    rows.push_back(std::move(row));
  }
  std::ranges::stable_sort(rows, std::greater<>(), &CountedRow::bytes);

  std::vector<std::vector<std::string>> table = {
      {"family", "files", "shared", "data", "requests", "usual size", "sequential", "time"}};
  for (std::size_t i = 0; i < std::min(rows.size(), kMostCountedRows); ++i)
    table.push_back(rows[i].cells(base));
  if (rows.size() > kMostCountedRows)
    table.push_back({text("and ", report::with_commas(rows.size() - kMostCountedRows), " more")});
  return table;
}

}  // namespace harl::cli
