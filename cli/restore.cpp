#include <memory>
#include <set>

#include "cli/command.hpp"
#include "cli/copies.hpp"
#include "cli/moving.hpp"
#include "cli/output.hpp"
#include "runtime/check/census.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

struct RestoreArguments {
  std::vector<std::string> files;
  bool all = false;
  bool force = false;
  bool json = false;
};

Status stop_at(const std::vector<Unlisted>& unlisted) {
  for (const Unlisted& directory : unlisted) complain(directory.error.message);
  if (unlisted.empty()) return {};
  return fail(EIO,
              "nothing was restored, since placed files may lie there; make it readable, or name "
              "what is to be restored");
}

// Another user's private file may be a plain one that has a pointer's size.
bool needs_restoring(const Sighting& sighting) {
  return sighting.pointer ? sighting.pointer->has_value() : sighting.pointer.error().code != EACCES;
}

// Copies of a pointer go first, while the original still holds their data.
Status restore_in_order(std::vector<std::string> paths, const RestoreArguments& arguments) {
  std::stable_partition(paths.begin(), paths.end(), [](const std::string& path) {
    const auto file =
        open_logical(path).and_then([](const UniqueFd& fd) { return attach(fd.get()); });
    return file && *file && (*file)->is_copy();
  });
  return move_files(paths, "restored", arguments.json,
                    [&](const std::string& path) { return make_plain(path, arguments.force); });
}

Status restore_named(const RestoreArguments& arguments) {
  std::vector<std::string> paths;
  for (const std::string& name : arguments.files) {
    const std::string path = resolve_path(name);
    if (!status_at(path)
             .map([](const FileStatus& status) { return S_ISDIR(status.st_mode); })
             .value_or(false)) {
      paths.push_back(path);
      continue;
    }
    // A pointer that has been appended to has any size, so each file is looked at.
    HARL_TRY(stop_at(walk({path}, [&](const std::string& file, const struct stat& /*status*/) {
      if (look_at(file).map(&needs_restoring).value_or(false)) paths.push_back(file);
    })));
  }
  return restore_in_order(std::move(paths), arguments);
}

// Names the data that some pointer may still need. `copied` is what copies were restored from.
Status check_nothing_is_left(const Workspace& workspace, const std::set<Id>& copied) {
  HARL_TRY(workspace.check_devices());
  const Census census = take_census(workspace);
  for (const Unlisted& directory : census.unlisted) complain(directory.error.message);
  bool left = false;
  for (const Holding& holding : census.holdings) {
    if (holding.is_garbage() || (!holding.ours && !belongs_to(holding.id, workspace.config().id)))
      continue;
    const bool anothers =
        !holding.ours && (holding.has_living_maker() || copied.contains(holding.id));
    complain(text(escape_name(holding.last_path()), ": ", format_size(holding.stored.bytes),
                  " are still on the devices",
                  anothers ? "; they are another copy of this job's" : ""));
    left |= !anothers;
  }
  if (!left) return census.unlisted.empty() ? Status() : already_reported();
  return fail(
      EIO,
      "do not remove the devices yet. If those files were moved, run `harl restore` on them; "
      "`harl fsck --repair` brings back those that were deleted, and `harl gc --force` frees them "
      "for good");
}

Status restore_all(const RestoreArguments& arguments) {
  const Workspace workspace = HARL_TRY(Workspace::find());
  const Census census = take_census(workspace);
  HARL_TRY(stop_at(census.unlisted));
  std::set<std::string> paths;
  std::set<Id> copied;
  for (const Holding& holding : census.holdings) {
    for (const Sighting& sighting : holding.pointers) {
      if (sighting.inside) copied.insert(holding.id);
      if (sighting.inside || (holding.ours && &sighting == holding.owner()))
        paths.insert(sighting.path);
    }
    if (holding.ours && holding.former && needs_restoring(*holding.former))
      paths.insert(holding.former->path);
  }
  for (const Sighting& sighting : census.strangers) {
    if (needs_restoring(sighting)) paths.insert(sighting.path);
  }
  Status restored = restore_in_order({paths.begin(), paths.end()}, arguments);
  if (restored) restored = remove_copies(workspace.shelves());
  return restored.and_then([&] { return check_nothing_is_left(workspace, copied); });
}

}  // namespace

Command restore_command() {
  const auto a = std::make_shared<RestoreArguments>();
  return {"restore",
          "Turn placed files back into plain ones",
          {{"FILE", &a->files, "A file or a directory; needs only the device directories"},
           {"--all", &a->all,
            "Every placed file of the workspace, and remove the copies; fails if any data stays on "
            "the devices"},
           {"--force", &a->force, "Where there are no locks, also a file that seems to be in use"},
           json_option(a->json)},
          [a]() -> Status {
            if (a->all != a->files.empty()) return wrong_usage("name the files, or give --all");
            return a->all ? restore_all(*a) : restore_named(*a);
          }};
}

}  // namespace harl::cli
