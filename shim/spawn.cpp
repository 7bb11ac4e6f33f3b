// posix_spawn and pidfd_spawn. libc carries out the file actions in the child, out of our sight.
#include <spawn.h>
#include <unistd.h>

#include <climits>
#include <cstring>
#include <map>

#include "runtime/base/addresses.hpp"
#include "shim/core/handover.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/older_libc.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

using Actions = posix_spawn_file_actions_t;

// What a list of file actions does with paths and descriptors.
struct Itinerary {
  std::string directory;  // where the child will be; empty if it stays where we are
  std::vector<std::string> opened;
  std::vector<int> duplicated;
  bool opens_relative_path = false;

  [[nodiscard]] std::string resolve(const std::string& path) const {
    return directory.empty() || path.starts_with('/') ? path : text(directory, "/", path);
  }
};

constinit std::mutex mutex;

std::map<const Actions*, Itinerary>& itineraries() {
  static auto* const instance = new std::map<const Actions*, Itinerary>;
  return *instance;
}

// glibc 2.28 has no action that changes the directory. A program that looks for one finds our
// wrappers all the same, so they have to do the work.
bool we_change_directory() { return libc_is_before(29); }

bool keeps_itineraries() { return role() != Role::off || we_change_directory(); }

template <class Edit>
int noted(int error, Edit edit) {
  if (error != 0 || !keeps_itineraries()) return error;
  const Section section;
  const std::lock_guard lock(mutex);
  edit(itineraries());
  return 0;
}

// `where(itinerary)` names the new directory, and `real` asks libc for the change.
template <class Where, class Real>
int add_change_of_directory(const Actions* actions, Where where, Real real) {
  bool is_too_late = false;
  const int error = noted(we_change_directory() ? 0 : real(), [&](auto& all) {
    Itinerary& itinerary = all[actions];
    // Our change comes before all actions, so it would also move a file that is opened earlier.
    is_too_late = we_change_directory() && itinerary.opens_relative_path;
    if (!is_too_late) itinerary.directory = where(itinerary);
  });
  return is_too_late ? ENOSYS : error;
}

struct Launch {
  const char* directory = "";
  std::array<char, PATH_MAX> program = {};  // the name, as seen from the child's directory
  std::span<const int> promised;
};

// Restores the files that the child will open.
int prepare(const Actions* actions, const char* name, Launch& launch) {
  const bool is_off = role() == Role::off;  // as it always is inside a Section
  const Section section;
  const std::lock_guard lock(mutex);
  const auto found = itineraries().find(actions);
  if (found == itineraries().end() || !is_readable_text(name)) return 0;
  found->second.resolve(name).copy(launch.program.data(), launch.program.size() - 1);
  launch.promised = found->second.duplicated;
  launch.directory = found->second.directory.c_str();
  if (is_off) return 0;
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
  if (const int error = keeps_itineraries() ? prepare(actions, name, launch) : 0) return error;
  const bool searched = search == Handover::Search::along_path && std::strchr(name, '/') == nullptr;
  const Handover handover(
      Handover::Kind::spawn,
      Target::followed(searched || launch.program[0] == '\0' ? name : launch.program.data()),
      search, environment, launch.promised);
  if (handover.error() != 0) return handover.error();
  return launch.directory[0] != '\0' && we_change_directory() ? spawn_in(launch.directory, real)
                                                              : real();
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

HARL_EXPORT int pidfd_spawn(int* child, const char* path, const Actions* actions,
                            const posix_spawnattr_t* attributes, char* const arguments[],
                            char* const environment[]) {
  return spawn(path, Handover::Search::no, actions, environment, [&] {
    return REAL(pidfd_spawn)(child, path, actions, attributes, arguments, environment);
  });
}

HARL_EXPORT int pidfd_spawnp(int* child, const char* name, const Actions* actions,
                             const posix_spawnattr_t* attributes, char* const arguments[],
                             char* const environment[]) {
  return spawn(name, Handover::Search::along_path, actions, environment, [&] {
    return REAL(pidfd_spawnp)(child, name, actions, attributes, arguments, environment);
  });
}

HARL_EXPORT int posix_spawn_file_actions_destroy(Actions* actions) noexcept {
  return noted(REAL(posix_spawn_file_actions_destroy)(actions),
               [&](auto& all) { all.erase(actions); });
}

HARL_EXPORT int posix_spawn_file_actions_addchdir_np(Actions* actions, const char* path) noexcept {
  return add_change_of_directory(
      actions, [&](const Itinerary& so_far) { return so_far.resolve(path); },
      [&] { return REAL(posix_spawn_file_actions_addchdir_np)(actions, path); });
}

HARL_EXPORT int posix_spawn_file_actions_addfchdir_np(Actions* actions, int fd) noexcept {
  return add_change_of_directory(
      actions, [&](const Itinerary& /*so_far*/) { return proc_path(fd); },
      [&] { return REAL(posix_spawn_file_actions_addfchdir_np)(actions, fd); });
}

HARL_EXPORT int posix_spawn_file_actions_addopen(Actions* actions, int fd, const char* path,
                                                 int flags, mode_t mode) noexcept {
  return noted(REAL(posix_spawn_file_actions_addopen)(actions, fd, path, flags, mode),
               [&](auto& all) {
                 Itinerary& itinerary = all[actions];
                 itinerary.opened.push_back(itinerary.resolve(path));
                 itinerary.opens_relative_path |= path[0] != '/';
               });
}

HARL_EXPORT int posix_spawn_file_actions_adddup2(Actions* actions, int from, int to) noexcept {
  const Ref description = to == STDERR_FILENO ? find(from) : Ref();
  if (description && description->make_plain(from, Route::standard_error) != 0) return errno;
  return noted(REAL(posix_spawn_file_actions_adddup2)(actions, from, to),
               [&](auto& all) { all[actions].duplicated.push_back(from); });
}
