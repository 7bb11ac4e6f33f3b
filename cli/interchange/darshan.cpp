// The text that darshan-dxt-parser prints. A row is
//   MODULE RANK OPERATION SEGMENT [OFFSET] LENGTH START END [PTHREAD-ID] [[OST]...]
// That of darshan-parser has the same comments, and its rows go to DarshanCounters.
#include <algorithm>
#include <map>
#include <optional>
#include <set>

#include "cli/interchange/darshan_counters.hpp"
#include "cli/interchange/formats.hpp"
#include "runtime/base/text.hpp"
#include "runtime/workspace/input.hpp"

namespace harl::interchange {
namespace {

class DarshanReader {
 public:
  DarshanReader(Lines& lines, Log& log) : lines_(lines), log_(log) {}

  Status read() {
    do {
      const std::string_view line = trim(lines_.line());
      if (line.starts_with('#')) {
        read_comment(line);
      } else if (lower_case(line.substr(0, 2)) == "x_") {
        HARL_TRY(read_row(lines_.words()));
      } else if (DarshanCounters::is_row(line)) {
        HARL_TRY(counters_.read_row(lines_));
      } else if (file_) {
        return lines_.refuse("this is neither a comment nor an X_POSIX or X_MPIIO row; remove it");
      }
    } while (lines_.next());
    count_once();
    counters_.finish(log_);
    if (has_dxt_ && !file_ && !log_.counted.empty())
      note(
          "is from a log with a DXT trace; import the output of darshan-dxt-parser for a real "
          "plan");
    if (seen_ < announced_) {
      note(
          text("lists ", seen_, " of the ", announced_, " rows that it announces; is it cut off?"));
    }
    if (incomplete_) note("is incomplete: Darshan ran out of memory, and left out some of the I/O");
    return {};
  }

 private:
  using Use = std::pair<std::uint32_t, Operation>;

  void note(std::string_view what) { log_.notes.push_back(text(lines_.name(), " ", what)); }

  void read_comment(std::string_view line) {
    const std::string lower = lower_case(line);
    const auto after = [&](std::string_view key) {
      const std::size_t at = lower.find(key);
      return at == std::string::npos ? std::string_view() : trim(line.substr(at + key.size()));
    };
    if (const std::string_view name = after("file_name:"); !name.empty()) {
      file_ = log_.file_named(name);
      return;
    }
    for (const std::string_view key : {"write_count:", "read_count:"}) {
      const std::string_view rest = after(key);
      announced_ += parse_number(rest.substr(0, rest.find(','))).value_or(0);
    }
    if (const auto count = parse_number(after("# nprocs:")))
      counters_.processes =
          static_cast<std::uint32_t>(std::clamp<std::uint64_t>(*count, 1, kMostProcesses));
    has_dxt_ |= !after("# dxt_posix module:").empty();
    incomplete_ |= !after("module contains incomplete").empty();
  }

  Status read_row(const std::vector<std::string_view>& words) {
    if (!file_) return lines_.refuse("no \"# DXT, file_id: ..., file_name: ...\" is above the row");
    const std::string module = lower_case(words[0]);
    Row row;
    row.file = *file_;
    row.mpi = module == "x_mpiio";
    if (!row.mpi && module != "x_posix") return lines_.refuse("module", words[0], "is unknown");
    // Old logs have no offsets for MPI-IO, so a time is where the length would be.
    const bool placed = !row.mpi || words.size() < 6 || parse_number(words[5]);
    if (words.size() < (placed ? 8U : 7U)) return lines_.refuse("the row is cut short; remove it");
    ++seen_;
    row.rank = HARL_TRY(lines_.rank(words[1]));
    row.operation = HARL_TRY(lines_.operation(words[2]));
    if (!placed || words[4] == "-1") {
      ++unplaced_[{row.file, row.operation}];
      return {};
    }
    HARL_TRY(lines_.read_range(words[4], words[5], row));
    row.start_ns = HARL_TRY(lines_.nanoseconds("start", words[6]));
    const std::uint64_t end = HARL_TRY(lines_.nanoseconds("end", words[7]));
    row.duration_ns = std::max(end, row.start_ns) - row.start_ns;
    if (const auto id = words.size() > 8 ? parse_number(words[8]) : std::nullopt) {
      const auto next = static_cast<std::int32_t>(threads_.size() + 1);
      row.thread = threads_.try_emplace(*id, next).first->second;
    }
    if (!row.mpi) posix_.insert({row.file, row.operation});
    (row.mpi ? mpi_rows_ : log_.rows).push_back(row);
    return {};
  }

  // POSIX rows win, because an MPI-IO row does not show the view that scatters its bytes.
  void count_once() {
    for (const Row& row : mpi_rows_) {
      if (!posix_.contains({row.file, row.operation})) log_.rows.push_back(row);
    }
    std::uint64_t lost = 0;
    for (const auto& [use, rows] : unplaced_) lost += posix_.contains(use) ? 0 : rows;
    if (lost > 0) note(text("has rows without an offset, which are left out: ", lost));
  }

  Lines& lines_;
  Log& log_;
  std::optional<std::uint32_t> file_;
  std::vector<Row> mpi_rows_;
  std::set<Use> posix_;
  std::map<Use, std::uint64_t> unplaced_;
  std::map<std::uint64_t, std::int32_t> threads_;
  std::uint64_t announced_ = 0;
  std::uint64_t seen_ = 0;
  bool incomplete_ = false;
  bool has_dxt_ = false;
  DarshanCounters counters_;
};

}  // namespace

bool starts_darshan(std::string_view line) {
  return line.starts_with("# darshan log version") || line.starts_with("# dxt") ||
         (line.starts_with("posix") && DarshanCounters::is_row(line));
}

Status read_darshan(Lines& lines, Log& log) { return DarshanReader(lines, log).read(); }

}  // namespace harl::interchange
