// posix_spawn. libc carries out the file actions in the child, out of our sight.
#include <spawn.h>
#include <unistd.h>

#include <climits>
#include <cstring>
#include <map>

#include "shim/core/handover.hpp"
#include "shim/core/libc.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

using Actions = posix_spawn_file_actions_t;

// What a list of file actions does with paths and descriptors.
struct Itinerary {
  std::string directory;  // where the child will be; empty if it stays where we are
  std::vector<std::string> opened;
  std::vector<int> duplicated;

  [[nodiscard]] std::string resolve(const std::string& path) const {
    return directory.empty() || path.starts_with('/') ? path : text(directory, "/", path);
  }
};

constinit std::mutex mutex;

std::map<const Actions*, Itinerary>& itineraries() {
  static auto* const instance = new std::map<const Actions*, Itinerary>;
  return *instance;
}

template <class Edit>
int noted(int error, Edit edit) {
  if (error != 0 || role() == Role::off) return error;
  const Section section;
  const std::lock_guard lock(mutex);
  edit(itineraries());
  return 0;
}

struct Launch {
  std::array<char, PATH_MAX> program = {};  // the name, as seen from the child's directory
  std::span<const int> promised;
};

// Restores the files that the child will open.
int prepare(const Actions* actions, const char* name, Launch& launch) {
  const Section section;
  const std::lock_guard lock(mutex);
  const auto found = itineraries().find(actions);
  if (found == itineraries().end()) return 0;
  found->second.resolve(name).copy(launch.program.data(), launch.program.size() - 1);
  launch.promised = found->second.duplicated;
  for (const std::string& path : found->second.opened) {
    struct stat status {};
    if (::stat(path.c_str(), &status) == 0 && may_be_pointer(status) &&
        make_placed_plain(Target::followed(path.c_str()), Route::handed_over) != 0) {
      return errno;
    }
  }
  return 0;
}

template <class Real>
int spawn(const char* name, Handover::Search search, const Actions* actions,
          char* const* environment, Real real) {
  Launch launch;
  if (const int error = role() != Role::off ? prepare(actions, name, launch) : 0) return error;
  const bool searched = search == Handover::Search::along_path && std::strchr(name, '/') == nullptr;
  const Handover handover(
      Handover::Kind::spawn,
      Target::followed(searched || launch.program[0] == '\0' ? name : launch.program.data()),
      search, environment, launch.promised);
  return handover.error() != 0 ? handover.error() : real();
}

}  // namespace

HARL_EXPORT int posix_spawn(pid_t* child, const char* path, const Actions* actions,
                            const posix_spawnattr_t* attributes, char* const arguments[],
                            char* const environment[]) {
  return spawn(path, Handover::Search::no, actions, environment, [&] {
    return REAL(posix_spawn)(child, path, actions, attributes, arguments, environment);
  });
}

HARL_EXPORT int posix_spawnp(pid_t* child, const char* name, const Actions* actions,
                             const posix_spawnattr_t* attributes, char* const arguments[],
                             char* const environment[]) {
  return spawn(name, Handover::Search::along_path, actions, environment, [&] {
    return REAL(posix_spawnp)(child, name, actions, attributes, arguments, environment);
  });
}

HARL_EXPORT int posix_spawn_file_actions_destroy(Actions* actions) noexcept {
  return noted(REAL(posix_spawn_file_actions_destroy)(actions),
               [&](auto& all) { all.erase(actions); });
}

HARL_EXPORT int posix_spawn_file_actions_addchdir_np(Actions* actions, const char* path) noexcept {
  return noted(REAL(posix_spawn_file_actions_addchdir_np)(actions, path),
               [&](auto& all) { all[actions].directory = all[actions].resolve(path); });
}

HARL_EXPORT int posix_spawn_file_actions_addfchdir_np(Actions* actions, int fd) noexcept {
  return noted(REAL(posix_spawn_file_actions_addfchdir_np)(actions, fd),
               [&](auto& all) { all[actions].directory = proc_path(fd); });
}

HARL_EXPORT int posix_spawn_file_actions_addopen(Actions* actions, int fd, const char* path,
                                                 int flags, mode_t mode) noexcept {
  return noted(REAL(posix_spawn_file_actions_addopen)(actions, fd, path, flags, mode),
               [&](auto& all) { all[actions].opened.push_back(all[actions].resolve(path)); });
}

HARL_EXPORT int posix_spawn_file_actions_adddup2(Actions* actions, int from, int to) noexcept {
  const Ref description = to == STDERR_FILENO ? find(from) : Ref();
  if (description && description->make_plain(from, Route::standard_error) != 0) return errno;
  return noted(REAL(posix_spawn_file_actions_adddup2)(actions, from, to),
               [&](auto& all) { all[actions].duplicated.push_back(from); });
}
