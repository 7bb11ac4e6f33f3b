#include "shim/core/naming.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <climits>

#include "runtime/base/clock.hpp"
#include "runtime/workspace/paths.hpp"
#include "shim/core/opening.hpp"

namespace harl::shim {
namespace {

struct KnownDirectory {
  dev_t device = 0;  // with the inode, where a relative name starts
  ino_t inode = 0;
  std::string named;
  std::string canonical;  // ends with a slash
  std::uint64_t looked_at = 0;
};

// Empty if there is no such directory.
std::string canonical_directory(int start, const std::string& path) {
  if (path == ".") {
    if (std::string here = start == AT_FDCWD ? working_directory() : path_of(start); !here.empty())
      return here;
  }
  const UniqueFd found(
      with_room([&] { return ::openat(start, path.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC); }));
  return found ? path_of(found.get()) : "";
}

}  // namespace

std::string path_to_be(int directory, std::string path, bool is_link) {
  std::string link(is_link ? PATH_MAX : 0, '\0');
  // The kernel follows as many dangling links.
  for (int depth = 0; is_link && depth < 40; ++depth) {
    const ssize_t length = ::readlinkat(directory, path.c_str(), link.data(), link.size());
    if (length <= 0) break;
    path.resize(link[0] == '/' ? 0 : path.rfind('/') + 1);
    path.append(link, 0, static_cast<std::size_t>(length));
  }
  const std::string name = path.substr(path.rfind('/') + 1);
  const std::string above = canonical_directory(directory, parent_of(path));
  if (above.empty() || name.empty()) return {};
  return text(above, above == "/" ? "" : "/", name);
}

std::string likely_path(int directory, std::string_view path) {
  static constinit std::mutex mutex;
  static auto* const last = new KnownDirectory;
  struct stat start {};
  if (!path.starts_with('/') && ::fstatat(directory, "", &start, AT_EMPTY_PATH) != 0) return {};
  const std::string_view named = path.substr(0, path.rfind('/') + 1);
  const std::string_view name = path.substr(named.size());
  const std::uint64_t now = tick_ns();
  {
    const std::lock_guard lock(mutex);
    if (last->device == start.st_dev && last->inode == start.st_ino && last->named == named &&
        now - last->looked_at < kSecond && !name.empty()) {
      return text(last->canonical, name);
    }
  }
  std::string found = path_to_be(directory, std::string(path), false);
  if (found.empty()) return found;
  const std::lock_guard lock(mutex);
  *last = {start.st_dev, start.st_ino, std::string(named), found.substr(0, found.rfind('/') + 1),
           now};
  return found;
}

// A look at a local file's name takes a third as long as asking /proc.
std::string path_of_pointer(const LogicalFile& file, const char* given) {
  if (given == nullptr || file.status.st_nlink != 1 || file.file_system().remote)
    return path_of(file.fd);
  static constinit std::mutex mutex;
  static auto* const last = new KnownDirectory;
  const std::string_view whole = given;
  const std::string_view named = whole.substr(0, whole.rfind('/') + 1);
  const std::uint64_t now = tick_ns();
  const std::lock_guard lock(mutex);
  if (last->device == file.status.st_dev && last->named == named &&
      now - last->looked_at < kSecond) {
    std::string guess = text(last->canonical, whole.substr(named.size()));
    if (struct stat there{}; ::lstat(guess.c_str(), &there) == 0 &&
                             there.st_ino == file.status.st_ino && there.st_dev == last->device)
      return guess;
  }
  std::string found = path_of(file.fd);
  if (!found.empty())
    *last = {file.status.st_dev, 0, std::string(named), found.substr(0, found.rfind('/') + 1), now};
  return found;
}

}  // namespace harl::shim
