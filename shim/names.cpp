// The unlink and rename families.
#include <unistd.h>

#include <cstdio>

#include "runtime/base/addresses.hpp"
#include "runtime/base/log.hpp"
#include "runtime/mover/removal.hpp"
#include "shim/core/by_path.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/naming.hpp"
#include "shim/core/opening.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

bool has_passed_to_another(const Target& name, const struct stat& pinned) {
  struct stat now {};
  return ::fstatat(name.directory, name.path, &now, name.flags) == 0 && now.st_ino != pinned.st_ino;
}

// Runs `real`, which takes the name `path` away. It looks again if the name passes to another file
// meanwhile, or it would drop a file that it has not seen, and leave its data behind.
template <class Real>
int drop_name(int directory, const char* path, Real real, Step step = Step::unlink) {
  const Target target{directory, path, AT_SYMLINK_NOFOLLOW};
  if (!target.may_be_placed() || target.is_descriptor()) return real();
  int error = errno;
  std::optional<int> outcome;
  for (int attempt = 1; !outcome; ++attempt) {
    const Section section;
    int flags = 0;
    const UniqueFd fd = target.open_to_look(flags);
    const Result<FileStatus> status = status_of(fd.get());
    const auto drop = [&] {
      if (status && attempt < kMostAttempts && has_passed_to_another(target, *status)) return;
      outcome = real();
      if (outcome != 0) error = errno;
    };
    if (status) {
      remove_name({fd.get(), flags, *status, path_of(fd.get())}, step, drop);
    } else {
      drop();
    }
  }
  errno = error;
  return *outcome;
}

// False, with a message and errno, if `act` fails.
bool on_name(int directory, const char* path, FunctionRef<Status(int)> act) {
  const Target target{directory, path, AT_SYMLINK_NOFOLLOW};
  if (!target.may_be_placed() || target.is_descriptor()) return true;
  const int saved = errno;
  const Section section;
  const UniqueFd fd = target.pin();
  const Status done = fd ? act(fd.get()) : Status();
  errno = saved;
  if (!done) report(path, done.error());
  return done.has_value();
}

// A failure here does not undo the rename.
Status note_new_name(int fd) {
  log::best_effort(LogicalFile::of(fd).and_then([](const LogicalFile& logical) {
    return harl::with_placed(logical, [&](PlacedFile& file) {
      follow_rename(file, logical);
      return Status();
    });
  }));
  return {};
}

template <class Real>
int move_name(int from_directory, const char* from, int to_directory, const char* to,
              unsigned flags, Real real) {
  const auto prepare = [&](int fd) {
    if (!is_readable_text(to)) return Status();
    struct stat old {};
    const bool replaces_data = (flags & RENAME_NOREPLACE) == 0 &&
                               ::fstatat(to_directory, to, &old, AT_SYMLINK_NOFOLLOW) == 0 &&
                               old.st_size > 0;
    return prepare_for_rename(fd, replaces_data,
                              [&] { return path_to_be(to_directory, to, false); });
  };
  if (!on_name(from_directory, from, prepare)) return -1;
  const bool replaces = (flags & (RENAME_EXCHANGE | RENAME_NOREPLACE)) == 0;
  if ((replaces ? drop_name(to_directory, to, real, Step::replace) : real()) != 0) return -1;
  const auto note = [](int fd) { return note_new_name(fd); };
  on_name(to_directory, to, note);
  if ((flags & RENAME_EXCHANGE) != 0) on_name(from_directory, from, note);
  return 0;
}

}  // namespace

HARL_EXPORT int unlink(const char* path) noexcept {
  return drop_name(AT_FDCWD, path, [&] { return REAL(unlink)(path); });
}

HARL_EXPORT int unlinkat(int directory, const char* path, int flags) noexcept {
  const auto real = [&] { return REAL(unlinkat)(directory, path, flags); };
  return flags != 0 ? real() : drop_name(directory, path, real);
}

HARL_EXPORT int remove(const char* path) noexcept {
  return drop_name(AT_FDCWD, path, [&] { return REAL(remove)(path); });
}

HARL_EXPORT int rename(const char* from, const char* to) noexcept {
  return move_name(AT_FDCWD, from, AT_FDCWD, to, 0, [&] { return REAL(rename)(from, to); });
}

HARL_EXPORT int renameat(int from_directory, const char* from, int to_directory,
                         const char* to) noexcept {
  return move_name(from_directory, from, to_directory, to, 0,
                   [&] { return REAL(renameat)(from_directory, from, to_directory, to); });
}

HARL_EXPORT int renameat2(int from_directory, const char* from, int to_directory, const char* to,
                          unsigned flags) noexcept {
  return move_name(from_directory, from, to_directory, to, flags,
                   [&] { return REAL(renameat2)(from_directory, from, to_directory, to, flags); });
}
