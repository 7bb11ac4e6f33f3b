#include "cli/mount/view.hpp"

#include <fcntl.h>

#include <algorithm>

#include "runtime/base/checksum.hpp"
#include "runtime/file/attach.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::mount {

View::View(const Workspace& workspace, const std::string& mount_point)
    : base_(workspace.base()), hidden_{workspace.directory(), workspace.local(), mount_point} {
  const Config& config = workspace.config();
  for (const Device& device : config.devices) hidden_.push_back(device.path);
  for (const std::string& root : config.roots) {
    const std::string own = root == "/" ? "root" : root.substr(root.rfind('/') + 1);
    std::string name = config.roots.size() == 1 ? "" : own;
    for (int twin = 2; roots_.contains(name); ++twin) name = text(own, "-", twin);
    roots_.emplace(name, root);
  }
  if (const Result<FileStatus> first = status_at(config.roots.front())) device_ = first->st_dev;
}

// The mount point may lie in a root, and looking into it from here would never return.
bool View::is_hidden(const std::string& real) const {
  return std::ranges::any_of(hidden_, [&](const std::string& it) { return is_within(real, it); });
}

std::optional<std::string> View::real_path(std::string_view path) const {
  const bool is_alone = roots_.contains("");
  if (path == "/" && !is_alone) return base_;
  path.remove_prefix(1);
  const auto root = roots_.find(is_alone ? "" : take_until(path, '/'));
  if (root == roots_.end()) return std::nullopt;
  std::string real = join_path(root->second, path);
  return is_hidden(real) ? std::nullopt : std::optional(std::move(real));
}

Result<std::vector<std::string>> View::list(std::string_view path) const {
  std::vector<std::string> names;
  if (path == "/" && !roots_.contains("")) {
    for (const auto& [name, root] : roots_) names.push_back(name);
    return names;
  }
  const std::optional<std::string> real = real_path(path);
  if (!real) return fail(ENOENT);
  names = HARL_TRY(list_directory(*real));
  std::erase_if(names, [&](const std::string& name) { return is_hidden(join_path(*real, name)); });
  return names;
}

// The view is one device, and archivers take files with equal numbers for links to one.
struct stat View::numbered(struct stat status) const {
  if (status.st_dev != device_) status.st_ino ^= checksum(text(status.st_dev));
  return status;
}

Result<struct stat> View::status(std::string_view path) const {
  const std::optional<std::string> real = real_path(path);
  if (!real) return fail(ENOENT);
  struct stat found {};
  if (::lstat(real->c_str(), &found) != 0) return fail(errno);
  if (!may_be_pointer(found)) return numbered(found);
  // A file that cannot be read is still listed. Opening it then fails.
  const Result<UniqueFd> fd = open_file(*real, O_PATH | O_NOFOLLOW);
  return fd ? status(fd->get()).value_or(numbered(found)) : numbered(found);
}

Result<struct stat> View::status(int fd) const {
  std::optional<Attributes> placed;
  HARL_TRY(with_placed(fd, [&](PlacedFile& file) {
    placed.reset();
    return file.times().attributes(fd).map([&](const Attributes& found) { placed = found; });
  }));
  struct stat found = HARL_TRY(stat_of(fd, kLogicalName));
  if (placed) {
    found.st_size = static_cast<off_t>(placed->size);
    found.st_blocks = static_cast<blkcnt_t>(placed->blocks);
    found.st_mtim = placed->modified;
    found.st_ctim = placed->changed;
  }
  return numbered(found);
}

}  // namespace harl::mount
