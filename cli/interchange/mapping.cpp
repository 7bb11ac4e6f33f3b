#include "cli/interchange/mapping.hpp"

#include <algorithm>
#include <climits>
#include <map>

#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::interchange {
namespace {

// Absolute, but with its links unresolved: they may be another machine's.
std::string as_written(std::string_view path) {
  if (path == "~" || path.starts_with("~/")) {
    return join_path(environment("HOME"), text(".", path.substr(1)));
  }
  return join_path(working_directory(), path);
}

}  // namespace

Result<std::vector<Mapping>> parse_mappings(const std::vector<std::string>& words,
                                            const std::string& root) {
  std::vector<Mapping> mappings;
  for (const std::string& word : words) {
    const std::size_t equals = word.rfind('=');
    if (word.empty() || equals == 0 || equals + 1 == word.size()) {
      return fail(EINVAL, text("\"", escape_name(word), "\" is not a mapping; write OLD=NEW"));
    }
    mappings.push_back({as_written(word.substr(0, equals)),
                        equals == std::string::npos ? root : as_written(word.substr(equals + 1))});
  }
  return mappings;
}

Status map_files(Log& log, const std::vector<Mapping>& mappings) {
  std::vector<std::string> paths;
  paths.reserve(log.files.size());
  for (const std::string& file : log.files) paths.push_back(as_written(file));
  for (const Mapping& mapping : mappings) {
    const auto fits = [&](const std::string& path) { return is_within(path, mapping.from); };
    if (paths.empty() || std::any_of(paths.begin(), paths.end(), fits)) continue;
    return fail(ENOENT, text("no traced file is under ", escape_name(mapping.from),
                             "; the first is ", escape_name(paths.front())));
  }

  Log mapped;
  std::vector<std::uint32_t> indexes;
  for (std::string& path : paths) {
    const Mapping* best = nullptr;
    for (const Mapping& mapping : mappings) {
      const bool longer = best == nullptr || mapping.from.size() >= best->from.size();
      if (longer && is_within(path, mapping.from)) best = &mapping;
    }
    if (best != nullptr) path = text(best->to, "/", path.substr(best->from.size()));
    path = resolve_path(path);
    if (path.size() >= PATH_MAX) {
      return fail(ENAMETOOLONG, text("the name ", escape_name(path.substr(0, 80)),
                                     "... is too long for a file; shorten it with --map OLD=NEW"));
    }
    indexes.push_back(mapped.file_named(path));
  }
  mapped.rows = std::move(log.rows);
  mapped.notes = std::move(log.notes);
  for (Row& row : mapped.rows) row.file = indexes[row.file];
  mapped.counted = std::move(log.counted);
  for (CountedFile& one : mapped.counted) one.file = indexes[one.file];
  log = std::move(mapped);
  return {};
}

std::string busiest_directory(const Log& log) {
  std::vector<double> bytes(log.files.size());
  for (const Row& row : log.rows) bytes[row.file] += static_cast<double>(row.size) + 1;
  for (const auto& [file, counters] : log.counted)
    bytes[file] +=
        static_cast<double>(counters.reads.bytes) + static_cast<double>(counters.writes.bytes);
  std::map<std::string, double> below;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    for (std::string at = log.files[i]; at != "/";) {
      at = parent_of(at);
      below[at] += bytes[i];
    }
  }
  const double enough = 0.9 * below["/"];
  std::string deepest = "/";
  for (const auto& [directory, moved] : below) {
    if (moved >= enough && directory.size() > deepest.size()) deepest = directory;
  }
  return deepest;
}

}  // namespace harl::interchange
