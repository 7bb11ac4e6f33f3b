#include "cli/interchange/darshan_counters.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "runtime/base/text.hpp"
#include "runtime/workspace/input.hpp"

namespace harl::interchange {
namespace {

constexpr std::size_t kFieldsUsed = 6;
using Fields = std::array<std::string_view, kFieldsUsed>;

// Darshan's histogram of request sizes. A bin ends at `most`, and includes it.
struct SizeBin {
  std::string_view name;  // in lower case, like all names in a record
  std::uint64_t most;
};
constexpr std::array<SizeBin, 10> kSizeBins = {{{"0_100", 100},
                                                {"100_1k", kKiB},
                                                {"1k_10k", 10 * kKiB},
                                                {"10k_100k", 100 * kKiB},
                                                {"100k_1m", kMiB},
                                                {"1m_4m", 4 * kMiB},
                                                {"4m_10m", 10 * kMiB},
                                                {"10m_100m", 100 * kMiB},
                                                {"100m_1g", kGiB},
                                                {"1g_plus", 2 * kGiB}}};

// What a C library collects before it calls the kernel.
constexpr std::uint64_t kStdioBuffer = 4 * kKiB;

// A file's name may hold spaces. So they part the fields only where the tabs have been lost.
Fields fields_of(std::string_view line) {
  const std::string_view between = line.find('\t') != std::string_view::npos ? "\t" : " ";
  Fields fields;
  for (std::string_view& field : fields) {
    line.remove_prefix(std::min(line.find_first_not_of(between), line.size()));
    field = trim(take_until(line, between.front()));
  }
  return fields;
}

std::uint64_t whole(double value) { return static_cast<std::uint64_t>(std::min(value, 0x1p62)); }

// The histogram gives only ranges. The size that moves the most bytes takes up the difference.
void fit_sizes_to_bytes(SideCounters& side) {
  const auto bytes_of = [](const auto& kind) {
    return static_cast<double>(kind.first) * static_cast<double>(kind.second);
  };
  const auto largest = std::ranges::max_element(side.sizes, {}, bytes_of);
  double rest = static_cast<double>(side.bytes) + bytes_of(*largest);
  for (const auto& kind : side.sizes) rest -= bytes_of(kind);
  const double size = rest / static_cast<double>(largest->second);
  if (size < 1 || std::abs(size / static_cast<double>(largest->first) - 1) < 0.01) return;
  const std::uint64_t count = largest->second;
  side.sizes.erase(largest);
  side.sizes[whole(size)] += count;
}

void add_side(SideCounters& all, const SideCounters& one) {
  if (!one.is_used()) return;
  all.start = all.is_used() ? std::min(all.start, one.start) : one.start;
  all.first_rank = all.is_used() ? std::min(all.first_rank, one.first_rank) : one.first_rank;
  all.processes += one.processes;
  all.requests += one.requests;
  all.bytes += one.bytes;
  all.sequential += one.sequential;
  all.consecutive += one.consecutive;
  all.end = std::max(all.end, one.end);
  all.seconds = std::max(all.seconds, one.seconds);
  // Thousands of processes may each have sizes of their own. Then the nearest known size will do.
  constexpr std::size_t kMostSizes = 32;
  for (const auto& [size, count] : one.sizes) {
    const auto near = all.sizes.lower_bound(size);
    const bool joins =
        all.sizes.size() >= kMostSizes && near != all.sizes.end() && near->first / 2 < size;
    const bool joins_last = !joins && all.sizes.size() >= kMostSizes && near != all.sizes.begin() &&
                            std::prev(near)->first > size / 2;
    all.sizes[joins ? near->first : joins_last ? std::prev(near)->first : size] += count;
  }
}

}  // namespace

double DarshanCounters::Record::operator[](std::string_view name) const {
  const auto found = values.find(name);
  return found == values.end() ? 0 : std::max(found->second, 0.0);  // -1 is "not known"
}

bool DarshanCounters::is_row(std::string_view line) {
  const Fields fields = fields_of(line);
  return (fields[1] == "-1" || parse_number(fields[1])) && parse_number(fields[2]);
}

Status DarshanCounters::read_row(const Lines& lines) {
  const auto [module, rank, id, counter, value, path] = fields_of(trim(lines.line()));
  const std::string layer = lower_case(module);
  if (layer != "posix" && layer != "stdio") return {};
  if (path.empty()) return lines.refuse("the row is cut short; remove it");
  if (path.starts_with('<')) return {};  // <STDOUT> and its like
  if (std::string key = text(layer, " ", rank, " ", id); key != record_.key) {
    end_record();
    record_ = {std::move(key), std::string(path), HARL_TRY(lines.rank(rank)), layer == "stdio", {}};
    if (record_.rank >= static_cast<std::int32_t>(kMostProcesses))
      return lines.refuse("rank", rank, "is too large");
  }
  double number = 0;
  const auto parsed = std::from_chars(value.data(), value.data() + value.size(), number);
  if (parsed.ec != std::errc() || parsed.ptr != value.data() + value.size() ||
      !std::isfinite(number)) {
    return lines.refuse("value", value, "is not a number; use darshan-parser's output as it is");
  }
  record_.values[lower_case(counter.substr(std::min(layer.size() + 1, counter.size())))] = number;
  return {};
}

SideCounters DarshanCounters::side_of_record(Operation operation) const {
  const Record& of = record_;
  const std::string_view verb = operation == Operation::read ? "read" : "write";
  const std::string_view done = operation == Operation::read ? "read" : "written";
  SideCounters side;
  side.requests = whole(of[text(verb, "s")]);
  side.bytes = whole(of[text("bytes_", done)]);
  if (side.requests == 0 || side.bytes == 0) return {};
  side.end = whole(of[text("max_byte_", done)]) + 1;
  side.first_rank = static_cast<std::uint32_t>(std::max(of.rank, 0));
  side.processes = of.rank < 0 ? processes : 1;

  // Times are sums over the processes, and only their total is known for the slowest.
  constexpr double kLongest = 4e9;
  const double moving = of["f_read_time"] + of["f_write_time"];
  const double mean = (moving + of["f_meta_time"]) / side.processes;
  const double slowest = of.rank < 0 ? std::max(of["f_slowest_rank_time"], mean) : mean;
  const double seconds = moving > 0 ? slowest * (of[text("f_", verb, "_time")] / moving) : 0;
  side.seconds = seconds < kLongest ? seconds : kLongest;
  side.start = std::min(of[text("f_", verb, "_start_timestamp")], kLongest);

  if (of.is_stdio) {
    const std::uint64_t size = std::max(side.bytes / side.requests, kStdioBuffer);
    side.requests =
        std::min(side.requests, std::max<std::uint64_t>(side.bytes / size, side.processes));
    side.sequential = side.consecutive =
        side.requests - std::min(whole(of["seeks"]), side.requests);
  } else {
    side.sequential = std::min(whole(of[text("seq_", verb, "s")]), side.requests);
    side.consecutive = std::min(whole(of[text("consec_", verb, "s")]), side.sequential);
  }

  std::uint64_t least = 0;
  for (const auto& [name, most] : kSizeBins) {
    // The four commonest sizes are known exactly. Without one in the bin, its middle stands in.
    std::uint64_t size = whole(std::sqrt(static_cast<double>((least + 1) * most)));
    for (int place = 4; place >= 1; --place) {
      const std::uint64_t common = whole(of[text("access", place, "_access")]);
      if (common > least && common <= most) size = common;
    }
    if (const std::uint64_t count = whole(of[text("size_", verb, "_", name)]))
      side.sizes[size] = count;
    least = most;
  }
  if (side.sizes.empty())
    side.sizes[std::max<std::uint64_t>(side.bytes / side.requests, 1)] = side.requests;
  fit_sizes_to_bytes(side);
  return side;
}

void DarshanCounters::end_record() {
  const SideCounters reads = side_of_record(Operation::read);
  const SideCounters writes = side_of_record(Operation::write);
  if (!reads.is_used() && !writes.is_used()) return;
  FileCounters& file = files_[record_.path];
  add_side(file.reads, reads);
  add_side(file.writes, writes);
  // One process may use a file through both modules.
  for (SideCounters* side : {&file.reads, &file.writes})
    side->processes = std::min(side->processes, processes);
  file.synced |= record_["fsyncs"] + record_["fdsyncs"] > 0;
}

void DarshanCounters::finish(Log& log) {
  end_record();
  for (auto& [path, file] : files_) {
    file.path = path;
    log.counted.push_back({log.file_named(path), std::move(file)});
  }
}

}  // namespace harl::interchange
