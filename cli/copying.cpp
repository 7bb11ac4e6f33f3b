#include "cli/copying.hpp"

#include <fcntl.h>

#include <set>
#include <thread>

#include "cli/copies.hpp"
#include "cli/moving.hpp"
#include "cli/output.hpp"
#include "cli/rule_changes.hpp"
#include "runtime/base/copy.hpp"
#include "runtime/check/inventory.hpp"
#include "runtime/copy/reader.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

constexpr std::uint64_t kLongestWait = 4 * kSecond;

Status await_settling(const Original& original) {
  if (original.settled_at() > tick_ns() + kLongestWait)
    return fail(EAGAIN, "its last change is dated in the future; check the clocks");
  while (tick_ns() < original.settled_at())
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  return {};
}

Error with_remedy(Error error, const Shelf& shelf) {
  if (error.code == ENOSPC) {
    error.message = text(describe(error), "; raise ", shelf.is_local ? "local" : "ssd",
                         "_capacity, or free some with `harl gc --copies`");
  }
  return error;
}

// False if there was nothing to fill.
Result<bool> fill_copy(const std::string& path, const std::shared_ptr<const CopyTarget>& target) {
  const UniqueFd named = HARL_TRY(open_logical(path));
  if (HARL_TRY(read_pointer(named.get())))
    return fail(EINVAL, "it is placed, and only a plain file has a copy; `harl restore` it first");
  const UniqueFd fd = HARL_TRY(open_file(path, O_RDONLY | O_NONBLOCK));
  const FileStatus status = HARL_TRY(status_of(fd.get()));
  if (status.size() == 0) return false;
  CopyReader reader(target, path, fd.get(), status);
  HARL_TRY(reader.original().check_times(fd.get()));
  HARL_TRY(await_settling(reader.original()));

  // Reading through the copy fills what it lacks, and mends what is damaged.
  bool has_filled = false;
  const auto stored = [&] {
    return reader.flush().map_error(
        [&](Error why) { return with_remedy(std::move(why), target->shelf()); });
  };
  Source source = plain_source(fd.get(), path);
  source.read = [&](std::uint64_t offset, std::span<char> into) -> Result<std::size_t> {
    const Piece piece{offset, into.data(), into.size()};
    target->resume_filling();
    const Result<CopyReader::Read> read = reader.read(fd.get(), {&piece, 1});
    HARL_TRY(stored());
    has_filled |= HARL_TRY(read).used_original;
    return read->count;
  };
  Progress progress("copying " + shown_path(path));
  const Sink shown = [&](std::uint64_t offset, std::span<char> bytes) {
    progress.update(offset + bytes.size(), status.size());
    return Status();
  };
  HARL_TRY(copy_data(source, shown, 0, status.size()));
  return has_filled;
}

void add_files_under(const Workspace& workspace, std::vector<std::string> directories,
                     FunctionRef<bool(const std::string&)> wanted, std::set<std::string>& paths) {
  const auto visit = [&](const std::string& path, const struct stat& status) {
    if (workspace.manages(path) && !may_be_pointer(status) && wanted(path)) paths.insert(path);
  };
  for (const Unlisted& directory : walk(std::move(directories), visit))
    complain(directory.error.message);
}

// Adds the named files to `paths`, and returns the rules that they call for. A rule is for a file's
// whole family, so that there are few of them.
std::set<std::string> collect_named(const Workspace& workspace,
                                    const std::vector<std::string>& names,
                                    std::set<std::string>& paths) {
  std::set<std::string> ordered;
  for (const std::string& name : names) {
    const std::string path = resolve_path(name);
    const FileStatus status = status_at(path).value_or(FileStatus());
    std::set<std::string> inside;
    if (S_ISDIR(status.st_mode))
      add_files_under(
          workspace, {path}, [](const std::string& /*path*/) { return true; }, inside);
    if (!inside.empty()) ordered.insert(path);
    if (S_ISREG(status.st_mode) && status.size() > 0 && workspace.manages(path))
      ordered.insert(workspace.family_of(path));
    if (!S_ISDIR(status.st_mode) || (inside.empty() && !workspace.manages(path)))
      paths.insert(path);
    paths.merge(inside);
  }
  return ordered;
}

Status add_copy_rules(const Workspace& workspace, const std::set<std::string>& paths, bool json) {
  const std::vector<Rule> rules = HARL_TRY(load_rules(workspace));
  std::vector<Rule> changes;
  for (const std::string& path : paths) {
    if (const Rule now = rules_for(rules, path); !now.copy && now.stripes != Stripes())
      changes.push_back({.path = path, .stripes = {}, .copy = true});
  }
  if (changes.empty()) return {};
  HARL_TRY(merge_rules(workspace, changes));
  for (const Rule& rule : changes) {
    if (!json)
      print(text("runs will use copies until `harl set '", shown_path(rule.path), "' --clear`"));
  }
  return {};
}

}  // namespace

Status copy_files(const Workspace& workspace, const std::vector<std::string>& names, bool json) {
  if (workspace.local().empty()) HARL_TRY(workspace.check_devices());
  if (workspace.shelves().empty())
    return fail(ENODEV, "the workspace has no devices; run `harl init --hdd DIR --ssd DIR`");
  std::set<std::string> paths;
  HARL_TRY(add_copy_rules(workspace, collect_named(workspace, names, paths), json));
  Coverage coverage = HARL_TRY(next_coverage(workspace));
  const auto target_for = [&](const std::string& path) {
    return coverage.copy_target_for(coverage.cover_of(path), true);
  };
  if (names.empty()) {
    add_files_under(
        workspace, workspace.tops(),
        [&](const std::string& path) { return target_for(path) != nullptr; }, paths);
    if (paths.empty())
      complain("the plan copies no file; trace a run and use `harl plan`, or name the files");
  }
  return move_files(
      {paths.begin(), paths.end()}, "copied", json, [&](const std::string& path) -> Result<bool> {
        HARL_TRY(status_at(path));
        if (!workspace.manages(path)) {
          return fail(
              EINVAL,
              "it is outside the roots and inputs, or is excluded; see `harl init --input`");
        }
        const std::shared_ptr<const CopyTarget> target = target_for(path);
        if (!target) return fail(EINVAL, "a rule keeps it plain; see `harl status`");
        // A copy that is broken is discarded, and the second attempt makes a new one.
        const Result<bool> filled = fill_copy(path, target);
        return !filled && filled.error().code == EIO ? fill_copy(path, target) : filled;
      });
}

}  // namespace harl::cli
