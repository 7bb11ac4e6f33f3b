#include "runtime/check/inventory.hpp"

#include <fcntl.h>

#include <set>

#include "runtime/workspace/paths.hpp"

namespace harl {
namespace {

std::vector<std::string> names_in(const std::string& directory) {
  return list_directory(directory).value_or(std::vector<std::string>());
}

}  // namespace

const Stored::Entry* Stored::find(std::string_view name) const {
  const auto found = std::find_if(entries.begin(), entries.end(),
                                  [&](const Entry& entry) { return entry.name == name; });
  return found == entries.end() ? nullptr : &*found;
}

std::map<Id, Stored> list_store(const Workspace& workspace) {
  std::map<Id, Stored> store;
  for (const Device& device : workspace.config().devices) {
    if (!identify_device(device.path)) continue;
    for (const std::string& user : names_in(device.path)) {
      const auto owner = user.starts_with('u') ? parse_number(user.substr(1)) : std::nullopt;
      if (!owner) continue;
      const Folder folder(device.path, static_cast<uid_t>(*owner));
      for (const std::string& name : names_in(folder.path())) {
        const auto id = Id::parse(name.substr(0, name.find('.')));
        struct stat status {};
        if (!id || name.ends_with(".ledger") || ::lstat(folder.path(name).c_str(), &status) != 0)
          continue;
        store[*id].entries.push_back({folder, name, static_cast<std::uint64_t>(status.st_size),
                                      status.st_mode, status.st_gid});
        store[*id].bytes += static_cast<std::uint64_t>(status.st_blocks) * 512;
      }
    }
  }
  return store;
}

void walk_roots(const Workspace& workspace,
                FunctionRef<void(const std::string&, const struct stat&)> visit) {
  std::set<std::string> passed;
  for (const Device& device : workspace.config().devices) passed.insert(device.path);
  std::vector<std::string> pending = workspace.config().roots;
  pending.push_back(workspace.directory() + "/lost+found");
  while (!pending.empty()) {
    const std::string directory = std::move(pending.back());
    pending.pop_back();
    if (!passed.insert(directory).second) continue;
    for (const std::string& name : names_in(directory)) {
      const std::string path = text(directory, directory == "/" ? "" : "/", name);
      struct stat status {};
      if (::lstat(path.c_str(), &status) != 0) continue;
      if (S_ISREG(status.st_mode)) visit(path, status);
      if (S_ISDIR(status.st_mode) && path != workspace.directory()) pending.push_back(path);
    }
  }
}

std::vector<std::string> list_placed(const Workspace& workspace) {
  std::vector<std::string> paths;
  std::set<std::pair<dev_t, ino_t>> seen;
  walk_roots(workspace, [&](const std::string& path, const struct stat& status) {
    if (!may_be_pointer(status) || !seen.emplace(status.st_dev, status.st_ino).second) return;
    const Result<Sighting> sighting = look_at(path);
    if (!sighting) return;
    if (sighting->pointer ? sighting->pointer->has_value()
                          : sighting->pointer.error().code != EACCES)
      paths.push_back(path);
  });
  std::sort(paths.begin(), paths.end());
  return paths;
}

bool under_roots(const Workspace& workspace, std::string_view path) {
  const auto& roots = workspace.config().roots;
  return std::any_of(roots.begin(), roots.end(),
                     [&](const std::string& root) { return is_within(path, root); });
}

Result<UniqueFd> open_logical(const std::string& path) {
  UniqueFd fd = HARL_TRY(open_file(path, O_PATH));
  if (!S_ISREG(HARL_TRY(stat_of(fd.get(), path)).st_mode))
    return fail(EINVAL, "it is not a regular file");
  return fd;
}

Result<Sighting> look_at(const std::string& path) {
  const UniqueFd fd = HARL_TRY(open_logical(path));
  return Sighting{path, HARL_TRY(inode_of(fd.get())), HARL_TRY(stat_of(fd.get(), path)).st_uid,
                  read_pointer(fd.get())};
}

}  // namespace harl
