#include "shim/core/naming.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <climits>

#include "runtime/base/clock.hpp"
#include "runtime/workspace/paths.hpp"
#include "shim/core/opening.hpp"

namespace harl::shim {
namespace {

// The canonical path of one directory, which is believed for a second. Thread-safe.
class KnownDirectory {
 public:
  // Says what a path is relative to.
  using Start = std::pair<dev_t, ino_t>;

  // The canonical path, if `path` names the same directory in the same way as the kept one did.
  std::optional<std::string> recall(Start start, std::string_view path) {
    const std::string_view named = up_to_name(path);
    const std::lock_guard lock(mutex_);
    if (start != start_ || named != named_ || named == path || tick_ns() - kept_at_ >= kSecond)
      return std::nullopt;
    return text(canonical_, path.substr(named.size()));
  }

  // Returns `canonical`, which is not kept if it is empty.
  std::string keep(Start start, std::string_view path, std::string canonical) {
    if (canonical.empty()) return canonical;
    const std::lock_guard lock(mutex_);
    start_ = start;
    named_ = up_to_name(path);
    canonical_ = up_to_name(canonical);
    kept_at_ = tick_ns();
    return canonical;
  }

 private:
  static std::string_view up_to_name(std::string_view path) {
    return path.substr(0, path.rfind('/') + 1);
  }

  std::mutex mutex_;
  Start start_;
  std::string named_;
  std::string canonical_;
  std::uint64_t kept_at_ = 0;
};

}  // namespace

std::string canonical_directory(int start, const std::string& path) {
  if (path == ".") {
    if (std::string here = start == AT_FDCWD ? working_directory() : path_of(start); !here.empty())
      return here;
  }
  const UniqueFd found(
      with_room([&] { return ::openat(start, path.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC); }));
  return found ? path_of(found.get()) : "";
}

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
  static auto* const last = new KnownDirectory;
  struct stat status {};
  if (!path.starts_with('/') && ::fstatat(directory, "", &status, AT_EMPTY_PATH) != 0) return {};
  const KnownDirectory::Start start(status.st_dev, status.st_ino);
  if (std::optional<std::string> known = last->recall(start, path)) return std::move(*known);
  return last->keep(start, path, path_to_be(directory, std::string(path), false));
}

// A look at a local file's name takes a third as long as asking /proc.
std::string path_of_pointer(const LogicalFile& file, const char* given) {
  if (given == nullptr || file.status.st_nlink != 1 || file.file_system().remote)
    return path_of(file.fd);
  static auto* const last = new KnownDirectory;
  const KnownDirectory::Start device(file.status.st_dev, 0);  // the guess is checked
  std::optional<std::string> guess = last->recall(device, given);
  if (struct stat there{}; guess && ::lstat(guess->c_str(), &there) == 0 &&
                           there.st_ino == file.status.st_ino && there.st_dev == file.status.st_dev)
    return std::move(*guess);
  return last->keep(device, given, path_of(file.fd));
}

}  // namespace harl::shim
