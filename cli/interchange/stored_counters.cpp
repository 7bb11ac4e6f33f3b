// counters.jsonl: a line that names the format, and then a JSON object on a line for each file.
#include <nlohmann/json.hpp>

#include "cli/interchange/counters.hpp"
#include "runtime/base/files.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::interchange {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(SideCounters, requests, bytes, end, sequential, consecutive,
                                   sizes, processes, first_rank, start, seconds)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(FileCounters, path, reads, writes, synced)

namespace {

constexpr std::string_view kCountersHead = R"({"format":"harl-counters","version":1})";
constexpr std::size_t kMostCountersBytes = 4 * kGiB;
constexpr std::size_t kLongestCountersLine = 64 * kKiB;

std::string counters_path(const Workspace& workspace) {
  return workspace.user_path() + "/counters.jsonl";
}

bool is_sound(const SideCounters& side) {
  const auto is_time = [](double seconds) { return seconds >= 0 && seconds <= 4e9; };
  return side.processes <= kMostProcesses && side.first_rank <= kMostProcesses &&
         side.end <= INT64_MAX && is_time(side.start) && is_time(side.seconds) &&
         std::ranges::all_of(side.sizes, [](const auto& one) { return one.first && one.second; });
}

std::optional<FileCounters> parse_counters_line(std::string_view line, const std::string& base) {
  if (line.size() > kLongestCountersLine) return std::nullopt;
  try {
    auto file = nlohmann::json::parse(line).get<FileCounters>();
    const std::optional<std::string> name = unescape_name(file.path);
    if (!name || !is_sound(file.reads) || !is_sound(file.writes)) return std::nullopt;
    file.path = join_path(base, *name);
    return file;
  } catch (const nlohmann::json::exception&) {
    return std::nullopt;
  }
}

}  // namespace

Status store_counters(const Workspace& workspace, const std::vector<FileCounters>& counters) {
  std::string bytes = text(kCountersHead, "\n");
  for (FileCounters file : counters) {
    file.path = escape_name(relative_path(file.path, workspace.base()));
    bytes += nlohmann::json(file).dump() + "\n";
  }
  HARL_TRY(workspace.make_user_directory());
  return replace_file(counters_path(workspace), bytes, 0600);
}

Result<std::vector<FileCounters>> load_counters(const Workspace& workspace) {
  const std::string path = counters_path(workspace);
  std::vector<FileCounters> counters;
  const Result<std::string> bytes = read_file(path, kMostCountersBytes);
  if (!bytes && bytes.error().code == ENOENT) return counters;
  if (!bytes) return Failure(bytes.error());
  const auto damaged = [&] {
    return fail(EINVAL, text(escape_name(path), " is damaged, or is from a newer HARL; run ",
                             "`harl trace import` on the Darshan log again"));
  };
  std::string_view rest = *bytes;
  if (take_until(rest, '\n') != kCountersHead) return damaged();
  while (!rest.empty()) {
    std::optional<FileCounters> file =
        parse_counters_line(take_until(rest, '\n'), workspace.base());
    if (!file) return damaged();
    counters.push_back(std::move(*file));
  }
  return counters;
}

}  // namespace harl::interchange
