#include "runtime/workspace/workspace.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

#include "runtime/base/files.hpp"
#include "runtime/base/user.hpp"
#include "runtime/device/marker.hpp"
#include "runtime/workspace/family.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl {
namespace {

std::optional<struct stat> directory_status(const std::string& path) {
  struct stat status {};
  if (::stat(path.c_str(), &status) != 0 || !S_ISDIR(status.st_mode)) return std::nullopt;
  return status;
}

bool is_open_mpi_helper(std::string_view name) {
  if (name.find(".locktest") != std::string_view::npos || name.ends_with(".shfp")) return true;
  if (name.find(".shfp.") != std::string_view::npos) return true;
  if (!name.ends_with(".lock")) return false;
  name.remove_suffix(5);
  const std::size_t dash = name.rfind('-');
  return dash != std::string_view::npos && parse_number(name.substr(dash + 1));
}

// Its tools must work without the library. A bare repository's name ends in ".git".
bool is_version_control(std::string_view below_root) {
  constexpr std::array<std::string_view, 7> kNames = {".hg", ".svn",   ".bzr",  ".jj",
                                                      "CVS", "_darcs", ".pijul"};
  while (!below_root.empty()) {
    const std::string_view name = take_until(below_root, '/');
    if (name.ends_with(".git") || std::ranges::find(kNames, name) != kNames.end()) return true;
  }
  return false;
}

// As in .gitignore: a glob without a slash matches at any depth, and a directory's match covers
// what is in it.
bool any_matches(const std::vector<std::string>& globs, std::string_view path,
                 std::string_view root) {
  const std::string_view inside =
      path.substr(std::min(root == "/" ? 1 : root.size() + 1, path.size()));
  return std::any_of(globs.begin(), globs.end(), [&](std::string glob) {
    while (glob.size() > 1 && glob.ends_with('/')) glob.pop_back();
    if (glob.find('/') == std::string::npos) glob.insert(0, "**/");
    if (glob.starts_with("./")) glob.erase(0, 2);
    if (glob.starts_with("~/")) glob.replace(0, 1, environment("HOME"));
    const std::string_view subject = glob.starts_with('/') ? path : inside;
    return glob_matches(glob, subject) || glob_matches(glob + "/**", subject);
  });
}

// Of the nearest of the directories above the path; 0 if none is.
std::size_t nearest_length(const std::vector<std::string>& directories, std::string_view path) {
  std::size_t length = 0;
  for (const std::string& directory : directories) {
    if (is_within(path, directory)) length = std::max(length, directory.size());
  }
  return length;
}

// Like /tmp, so that every user who can enter the workspace can keep traces in it.
Status make_users_directory(const std::string& path) {
  if (::mkdir(path.c_str(), 0700) == 0) {
    ::chmod(path.c_str(), 01777);
  } else if (errno != EEXIST) {
    return fail_errno("make the directory", path);
  }
  return {};
}

}  // namespace

bool is_kernel_file(std::string_view path) {
  return is_within(path, "/proc") || is_within(path, "/sys");
}

WorkspaceSite locate_workspace(const std::string& start, std::string_view named) {
  if (!named.empty()) {
    std::string directory = resolve_path(named, start);
    if (directory_status(directory + "/.harl")) directory += "/.harl";
    const bool exists = directory_status(directory).has_value();
    return {std::move(directory), exists, {}};
  }
  if (start.empty()) return {};
  WorkspaceSite site{join_path(start, ".harl"), false, {}};
  for (std::string at = start;; at = parent_of(at)) {
    const std::string directory = join_path(at, ".harl");
    struct stat entry {};
    if (::lstat(directory.c_str(), &entry) == 0 && directory_status(directory)) {
      // Whoever owns a workspace chooses where the data goes.
      const auto holder = directory_status(at);
      const bool chosen = at == start && holder && (holder->st_mode & S_ISVTX) == 0;
      if (entry.st_uid == ::geteuid() || entry.st_uid == 0 || chosen) return {directory, true, {}};
      site.distrusted = directory;
      if (at == start) site.directory.clear();
      return site;
    }
    if (at == "/") return site;
  }
}

Workspace::Workspace(std::string directory, Config config)
    : directory_(std::move(directory)),
      base_(parent_of(directory_)),
      config_(std::move(config)),
      tops_(config_.roots),
      local_(local_directory(config_, base_)) {
  tops_.insert(tops_.end(), config_.inputs.begin(), config_.inputs.end());
}

Result<Workspace> Workspace::find() {
  const std::string_view named = environment("HARL_DIR");
  const WorkspaceSite site = locate_workspace(working_directory(), named);
  if (site.exists) return open(site.directory);
  if (!site.distrusted.empty()) {
    return fail(EPERM, text(escape_name(site.distrusted),
                            " belongs to another user; name it in HARL_DIR if you trust it"));
  }
  return fail(ENOENT, named.empty() ? "there is no workspace here or above; run `harl init`"
                                    : text("HARL_DIR names ", escape_name(site.directory),
                                           ", which is not a directory; run `harl init`"));
}

Result<Workspace> Workspace::open(const std::string& directory) {
  Workspace workspace(directory, default_config(parent_of(directory)));
  const std::string path = workspace.config_path();
  const Result<std::string> bytes = read_file(path, kMaxConfigBytes);
  if (!bytes && bytes.error().code == ENOENT) return workspace;
  if (!bytes && (bytes.error().code == EFBIG || bytes.error().code == EINVAL))
    return fail(EINVAL,
                bytes.error().message + "; mend it, or remove it and run `harl init` again");
  if (!bytes) return Failure(bytes.error());
  return Workspace(directory, HARL_TRY(parse_config(*bytes, escape_name(path), workspace.base())));
}

Status Workspace::create() const {
  HARL_TRY(make_directories(directory_));
  HARL_TRY(make_users_directory(directory_ + "/users"));
  if (::access(gate_path().c_str(), F_OK) != 0)
    HARL_TRY(open_file(gate_path(), O_WRONLY | O_CREAT));
  if (const auto ignore = open_file(directory_ + "/.gitignore", O_WRONLY | O_CREAT | O_EXCL))
    HARL_TRY(write_at(ignore->get(), "*\n", 0, directory_ + "/.gitignore"));
  if (::access(config_path().c_str(), F_OK) == 0) return {};
  const std::string draft = text(config_path(), ".", to_hex(Id::random().low), ".tmp");
  HARL_TRY(replace_file(draft, format_config(config_, base_)));
  const bool made = ::link(draft.c_str(), config_path().c_str()) == 0 || errno == EEXIST ||
                    ::rename(draft.c_str(), config_path().c_str()) == 0;
  Status outcome = made ? Status() : fail_errno("write", config_path());
  ::unlink(draft.c_str());
  return outcome;
}

Status Workspace::save_config() const {
  return replace_file(config_path(), format_config(config_, base_));
}

std::string Workspace::user_path() const { return text(directory_, "/users/", own_number()); }

Result<std::string> Workspace::make_user_directory() const {
  std::string path = user_path();
  struct stat status {};
  if (::lstat(path.c_str(), &status) != 0) {
    HARL_TRY(make_users_directory(parent_of(path)));
    if (::mkdir(path.c_str(), 0700) == 0) {
      ::chmod(path.c_str(), 0700);  // whatever the umask
      return path;
    }
    if (errno != EEXIST || ::lstat(path.c_str(), &status) != 0) {
      return fail_errno("make the directory", path);
    }
  }
  // NFS gives what root makes to nobody.
  const bool squashed = ::geteuid() == 0 && status.st_uid == 65534;
  if (S_ISDIR(status.st_mode) && (status.st_uid == ::geteuid() || squashed)) return path;
  return fail(EPERM, text(escape_name(path), " is not a directory of yours; have it removed"));
}

bool Workspace::manages(std::string_view path) const {
  const auto within = [&](std::string_view directory) { return is_within(path, directory); };
  if (std::ranges::none_of(tops_, within)) return false;
  if (within(directory_) || path.find("/.harl/") != std::string_view::npos) return false;
  if (within(local_) &&
      std::ranges::none_of(tops_, [&](const std::string& top) { return is_within(top, local_); }))
    return false;
  if (is_kernel_file(path)) return false;
  if (is_open_mpi_helper(path.substr(path.rfind('/') + 1))) return false;
  for (const Device& device : config_.devices) {
    if (within(device.path)) return false;
  }
  return std::ranges::any_of(tops_, [&](const std::string& root) {
    // /dev/shm itself holds MPI's segments, but a root may be a directory in it.
    if (within("/dev") && !root.starts_with("/dev/shm/")) return false;
    return within(root) && !is_version_control(path.substr(root.size())) &&
           (config_.include.empty() || any_matches(config_.include, path, root)) &&
           !any_matches(config_.exclude, path, root);
  });
}

bool Workspace::may_tell_digits_apart(std::string_view path) const {
  const auto tells = [&](std::string_view glob) { return harl::may_tell_digits_apart(glob, path); };
  return std::ranges::any_of(config_.include, tells) ||
         std::ranges::any_of(config_.exclude, tells) ||
         std::ranges::any_of(tops_, [&](auto& top) { return differ_only_in_digits(top, path); });
}

bool Workspace::is_input(std::string_view path) const {
  const std::size_t input = nearest_length(config_.inputs, path);
  return input > 0 && input >= nearest_length(config_.roots, path);
}

std::vector<Shelf> Workspace::shelves() const {
  std::vector<Shelf> all;
  if (!local_.empty())
    all.push_back({{{local_, DeviceClass::ssd}}, config_.id, config_.local_capacity, true});
  if (!config_.devices.empty()) all.push_back({config_.devices, config_.id, config_.ssd_capacity});
  return all;
}

std::size_t Workspace::fixed_length(std::string_view path) const {
  return std::max(is_within(path, base_) ? base_.size() : 0, nearest_length(tops_, path));
}

std::string Workspace::family_of(std::string_view path) const {
  return harl::family_of(path, fixed_length(path));
}

Status Workspace::check_devices() const {
  for (const Device& device : config_.devices) HARL_TRY(identify_device(device.path));
  return {};
}

}  // namespace harl
