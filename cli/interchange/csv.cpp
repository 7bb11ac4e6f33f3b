#include <algorithm>
#include <array>
#include <optional>

#include "cli/interchange/formats.hpp"
#include "runtime/base/text.hpp"
#include "runtime/workspace/input.hpp"

namespace harl::interchange {
namespace {

enum Column : std::uint8_t { kPath, kRank, kOp, kOffset, kLength, kStart, kDuration };
constexpr std::array<std::string_view, 7> kColumns = {"file",   "rank",  "op",      "offset",
                                                      "length", "start", "duration"};
constexpr std::string_view kSeparators = ",;\t|";

// False if a quote stays open.
bool split_cells(std::string_view line, char separator, std::vector<std::string>& cells) {
  cells.clear();
  for (;;) {
    std::string& cell = cells.emplace_back();
    line.remove_prefix(std::min(line.find_first_not_of(' '), line.size()));
    while (line.starts_with('"')) {
      const std::size_t close = line.find('"', 1);
      if (close == std::string_view::npos) return false;
      cell += line.substr(1, close - 1);
      line.remove_prefix(close + 1);
      if (line.starts_with('"')) cell += '"';
    }
    const std::size_t end = line.find(separator);
    cell += trim(line.substr(0, end));
    if (end == std::string_view::npos) return true;
    line.remove_prefix(end + 1);
  }
}

struct Header {
  char separator = ',';
  std::vector<std::string> names;

  [[nodiscard]] std::size_t place_of(std::string_view name) const {
    return static_cast<std::size_t>(std::find(names.begin(), names.end(), name) - names.begin());
  }
  [[nodiscard]] bool has(std::string_view name) const { return place_of(name) < names.size(); }
};

std::optional<Header> header_in(std::string_view line) {
  for (const char separator : kSeparators) {
    Header header{separator, {}};
    if (!split_cells(lower_case(line), separator, header.names)) continue;
    for (std::string& name : header.names) name = std::string(trim(name));
    const auto present = [&](std::string_view name) { return header.has(name); };
    if (std::count_if(kColumns.begin(), kColumns.end(), present) >= 3) return header;
  }
  return std::nullopt;
}

Status check_header(const Lines& lines, const Header& header) {
  for (const std::string& name : header.names) {
    if (std::find(kColumns.begin(), kColumns.end(), name) != kColumns.end()) {
      if (std::count(header.names.begin(), header.names.end(), name) == 1) continue;
      return lines.refuse("column", name, "is there twice; remove one");
    }
    // A further column is harmless, but a mistyped one would silently lose its values.
    const std::string advice = suggest(name, kColumns);
    for (const std::string_view column : kColumns) {
      const bool meant = name.starts_with(column) || advice.ends_with(text("\"", column, "\"?"));
      if (!meant || header.has(column)) continue;
      return lines.refuse("column", name, text("is unknown; did you mean \"", column, "\"?"));
    }
  }
  for (const Column column : {kPath, kOp, kOffset, kLength}) {
    if (!header.has(kColumns[column])) {
      return lines.refuse(text("there is no column \"", kColumns[column], "\"; add it"));
    }
  }
  return {};
}

Result<std::string> path_in(const Lines& lines, const std::string& cell) {
  if (cell.empty()) return lines.refuse("the row names no file; fill in its file column");
  std::string letters = cell;
  std::erase(letters, '%');
  if (std::ranges::any_of(cell, [](unsigned char letter) { return letter < ' '; }))
    return lines.refuse("file", cell, "holds a control character; remove it, or write it as shown");
  if (escape_name(letters) != letters) {
    return lines.refuse("file", cell, "is not UTF-8; save the CSV as UTF-8, or write it as shown");
  }
  return unescape_name(cell).value_or(cell);
}

// Where commas part the cells, "1,250" may be 1250 as well as 1.25.
Result<std::uint64_t> time_in(const Lines& lines, Column column, std::string_view cell,
                              char separator) {
  if (separator == ',' && cell.size() > 4 && cell[cell.size() - 4] == ',' && cell[0] != '0') {
    return lines.refuse(kColumns[column], cell, "is ambiguous; write it with a point alone");
  }
  return lines.nanoseconds(kColumns[column], cell);
}

std::string quoted_cell(const std::string& cell) {
  if (cell.find_first_of(",;|\" ") == std::string::npos) return cell;
  std::string out = "\"";
  for (const char letter : cell) out.append(letter == '"' ? 2 : 1, letter);
  return out + '"';
}

// A trace counts ticks of 32 ns, so a further digit would be noise.
std::string seconds_cell(std::uint64_t ns) { return scaled((ns + 50) / 100, 7); }

}  // namespace

bool starts_csv(std::string_view line) { return header_in(line).has_value(); }

Status read_csv(Lines& lines, Log& log) {
  const std::string_view header_line = lines.line();
  const Header header = header_in(header_line).value_or(Header());
  HARL_TRY(check_header(lines, header));
  std::array<std::size_t, kColumns.size()> places{};
  for (std::size_t i = 0; i < places.size(); ++i) places[i] = header.place_of(kColumns[i]);
  const auto has = [&](Column column) { return places[column] < header.names.size(); };

  std::vector<std::string> cells;
  std::unordered_map<std::string, std::uint32_t> files;
  while (lines.next()) {
    if (lines.line() == header_line) continue;  // of a further file that was appended
    if (!split_cells(lines.line(), header.separator, cells)) {
      return lines.refuse("a quote is not closed; write a line break in a name as %0a");
    }
    while (!cells.empty() && cells.back().empty()) cells.pop_back();
    if (cells.empty() || (cells.size() == 1 && cells[0].starts_with('#'))) continue;
    if (cells.size() > header.names.size()) {
      return lines.refuse("the row has more cells than the header; quote a name with a separator");
    }
    cells.resize(header.names.size() + 1);
    const auto cell = [&](Column column) -> const std::string& { return cells[places[column]]; };

    Row row;
    row.operation = HARL_TRY(lines.operation(cell(kOp)));
    row.rank = HARL_TRY(lines.rank(cell(kRank)));
    if (row.operation != Operation::sync) {
      HARL_TRY(lines.read_range(cell(kOffset), cell(kLength), row));
    }
    if (has(kStart)) {
      row.start_ns = HARL_TRY(time_in(lines, kStart, cell(kStart), header.separator));
    }
    if (!cell(kDuration).empty()) {
      row.duration_ns = HARL_TRY(time_in(lines, kDuration, cell(kDuration), header.separator));
    }
    const auto [file, is_new] = files.try_emplace(cell(kPath));
    if (is_new) file->second = log.file_named(HARL_TRY(path_in(lines, cell(kPath))));
    row.file = file->second;

    // The blocks of one MPI-IO call all have its times.
    if (!log.rows.empty() && row.rank >= 0 && row.duration_ns > 0) {
      Row& last = log.rows.back();
      row.continues = last.rank == row.rank && last.file == row.file &&
                      last.operation == row.operation && last.start_ns == row.start_ns &&
                      last.duration_ns == row.duration_ns && has(kStart);
      if (row.continues) row.mpi = last.mpi = true;
    }
    log.rows.push_back(row);
  }
  return {};
}

// A name starts with a slash, so no spreadsheet takes it for a formula.
void write_csv(const Log& log, const LineSink& sink) {
  std::vector<std::string> names;
  names.reserve(log.files.size());
  for (const std::string& file : log.files) names.push_back(quoted_cell(escape_name(file)));
  sink("file,rank,op,offset,length,start,duration");
  for (const Row& row : log.rows) {
    sink(text(names[row.file], ",", row.rank, ",", operation_name(row.operation), ",", row.offset,
              ",", row.size, ",", seconds_cell(row.start_ns), ",", seconds_cell(row.duration_ns)));
  }
}

}  // namespace harl::interchange
