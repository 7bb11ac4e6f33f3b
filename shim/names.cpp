// The unlink and rename families.
#include <unistd.h>

#include <cstdio>

#include "runtime/mover/removal.hpp"
#include "shim/core/by_path.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

bool has_passed_to_another(const Target& name, int fd) {
  struct stat now {};
  struct stat pinned {};
  return ::fstatat(name.directory, name.path, &now, name.flags) == 0 && ::fstat(fd, &pinned) == 0 &&
         now.st_ino != pinned.st_ino;
}

// Runs `real`, which takes the name `path` away. Those who race for one name take turns under its
// file's lock, or one of them would drop a file that it has not seen, and leave its data behind.
template <class Real>
int drop_name(int directory, const char* path, Real real) {
  const Target target{directory, path, AT_SYMLINK_NOFOLLOW};
  if (!target.may_be_placed() || target.is_descriptor()) return real();
  int error = errno;
  std::optional<int> outcome;
  for (int attempt = 1; !outcome; ++attempt) {
    const Section section;
    UniqueFd pinned = target.pin();
    const int fd = pinned.get();
    const auto file = PlacedFile::attach(fd).value_or(nullptr);
    Removal removal(std::move(pinned));
    const auto drop = [&] {
      if (outcome || (attempt < kMostAttempts && has_passed_to_another(target, fd)))
        return Status();
      outcome = real();
      if (outcome != 0) error = errno;
      return Status();
    };
    if (!file || !file->locked(-1, drop)) [[maybe_unused]]
      const Status unlocked = drop();
    removal.finish();
  }
  errno = error;
  return *outcome;
}

void note_new_name(int directory, const char* path) {
  const Target target{directory, path, AT_SYMLINK_NOFOLLOW};
  if (!target.may_be_placed()) return;
  const int saved = errno;
  const Section section;
  const UniqueFd fd = target.pin();
  if (const auto file = PlacedFile::attach(fd.get()).value_or(nullptr))
    file->note_path(path_of(fd.get()));
  errno = saved;
}

template <class Real>
int move_name(int from_directory, const char* from, int to_directory, const char* to,
              unsigned flags, Real real) {
  const bool replaces = (flags & (RENAME_EXCHANGE | RENAME_NOREPLACE)) == 0;
  if ((replaces ? drop_name(to_directory, to, real) : real()) != 0) return -1;
  note_new_name(to_directory, to);
  if ((flags & RENAME_EXCHANGE) != 0) note_new_name(from_directory, from);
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
