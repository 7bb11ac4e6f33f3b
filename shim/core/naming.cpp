#include "shim/core/naming.hpp"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include <atomic>
#include <climits>
#include <ctime>
#include <mutex>
#include <vector>

#include "runtime/workspace/paths.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"

namespace harl::shim {
namespace {

constinit std::atomic<std::uint64_t> directory_changes = 0;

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

std::string path_in(std::string_view directory, std::string_view name) {
  if (directory.empty() || name.empty()) return {};
  return text(directory, directory == "/" ? "" : "/", name);
}

// The directories on the way to the last file, with their canonical paths. The next file is most
// often in one of them or just below, and then /proc need not be asked. They are believed until
// the second is over. Not thread-safe.
class LastRoute {
 public:
  // `named` is a path up to and including its last slash. Empty if there is no such directory.
  std::string follow(int directory, std::uint64_t start, std::string_view named) {
    const std::pair occasion(start, ::time(nullptr));
    if (std::exchange(occasion_, occasion) != occasion) steps_.clear();
    while (!steps_.empty() && !named.starts_with(steps_.back().named)) steps_.pop_back();
    while (steps_.empty() || steps_.back().named != named) {
      Step step = steps_.empty() ? first_step(directory, named) : next_step(directory, named);
      if (step.canonical.empty()) return {};
      steps_.push_back(std::move(step));
    }
    return steps_.back().canonical;
  }

 private:
  struct Step {
    std::string named;
    std::string canonical;
  };

  static Step first_step(int directory, std::string_view named) {
    return named.starts_with('/') ? Step{"/", "/"} : Step{"", canonical_directory(directory, ".")};
  }

  [[nodiscard]] Step next_step(int directory, std::string_view named) const {
    const Step& last = steps_.back();
    const std::string path(named.substr(0, named.find('/', last.named.size())));
    const std::string_view name = std::string_view(path).substr(last.named.size());
    Step step{path + "/", {}};
    if (name.empty() || name == ".") {
      step.canonical = last.canonical;
    } else if (char byte = 0; name == ".." || ::readlinkat(directory, path.c_str(), &byte, 1) > 0) {
      step.canonical = canonical_directory(directory, path);
    } else if (errno == EINVAL) {  // it exists, and is no symbolic link
      step.canonical = path_in(last.canonical, name);
    }
    return step;
  }

  std::pair<std::uint64_t, time_t> occasion_;
  std::vector<Step> steps_;
};

}  // namespace

void forget_working_directory() { ++directory_changes; }

std::optional<std::uint64_t> identify_start(int directory, std::string_view path) {
  if (path.starts_with('/')) return 0;
  // A thread may have a working directory of its own.
  if (directory == AT_FDCWD) return ~(::pthread_self() << 16) - directory_changes.load();
  struct stat start {};
  if (REAL(fstat)(directory, &start) != 0) return std::nullopt;
  return start.st_dev << 40 ^ start.st_ino;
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
  return path_in(canonical_directory(directory, parent_of(path)), path.substr(path.rfind('/') + 1));
}

std::string likely_path(int directory, std::string_view path) {
  static constinit std::mutex mutex;
  // Another thread may be waiting for a file system that has nothing to do with this path.
  const std::unique_lock lock(mutex, std::try_to_lock);
  if (!lock) return path_to_be(directory, std::string(path), false);
  static auto* const route = new LastRoute;
  const std::optional<std::uint64_t> start = identify_start(directory, path);
  if (!start) return {};
  const std::string_view named = path.substr(0, path.rfind('/') + 1);
  return path_in(route->follow(directory, *start, named), path.substr(named.size()));
}

// A look at a local file's name takes a third as long as asking /proc.
std::string path_of_pointer(const LogicalFile& file, int directory, const char* given) {
  if (given == nullptr || file.status.st_nlink != 1 || file.file_system().remote)
    return path_of(file.fd);
  std::string guess = likely_path(directory, given);
  if (struct stat there{}; ::lstat(guess.c_str(), &there) == 0 &&
                           there.st_ino == file.status.st_ino && there.st_dev == file.status.st_dev)
    return guess;
  return path_of(file.fd);
}

}  // namespace harl::shim
