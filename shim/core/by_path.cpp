#include "shim/core/by_path.hpp"

#include "runtime/base/addresses.hpp"
#include "runtime/file/pieces.hpp"
#include "runtime/file/reopen.hpp"
#include "runtime/mover/mover.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"

namespace harl::shim {

bool Target::may_be_placed() const {
  if (!watching_paths() || (path == nullptr && sampling::is_unseen(directory))) return false;
  if (const Ref open = path == nullptr ? peek(directory) : Ref(); open && open->is_only_observed())
    return false;
  return looks_placed();
}

bool Target::looks_placed() const {
  const int saved = errno;
  struct stat status {};
  const int how = (flags & AT_SYMLINK_NOFOLLOW) | AT_EMPTY_PATH;
  const bool found = REAL(fstatat)(directory, path == nullptr ? "" : path, &status, how) == 0;
  errno = saved;
  return found && may_be_pointer(status);
}

UniqueFd Target::pin() const {
  look_up_all();
  const int how = O_PATH | O_CLOEXEC | ((flags & AT_SYMLINK_NOFOLLOW) != 0 ? O_NOFOLLOW : 0);
  // A call by name needs no descriptor of the program's, so this may draw on the reserve.
  for (;;) {
    UniqueFd fd(is_descriptor() ? ::open(proc_path(directory).c_str(), O_PATH | O_CLOEXEC)
                                : ::openat(directory, path, how));
    if (fd || errno != EMFILE || !HeldFd::give_one_back()) return fd;
  }
}

UniqueFd Target::open_to_look(int& opened_with) const {
  look_up_all();
  opened_with = O_RDONLY | O_NONBLOCK | O_NOCTTY | O_NOATIME | O_CLOEXEC |
                ((flags & AT_SYMLINK_NOFOLLOW) != 0 ? O_NOFOLLOW : 0);
  if (!record_locks_expected()) {
    UniqueFd fd(::openat(directory, path, opened_with));
    if (!fd && errno == EPERM) fd = UniqueFd(::openat(directory, path, opened_with &= ~O_NOATIME));
    if (fd) return fd;
  }
  opened_with = O_PATH;
  return pin();
}

Served<int> with_placed(const Target& target, FunctionRef<Status(PlacedFile&, int)> act,
                        FunctionRef<void(int)> plain) {
  const int saved = errno;
  const Section section;
  for (int attempt = 1;; ++attempt) {
    const UniqueFd pinned = target.is_descriptor() ? UniqueFd() : target.pin();
    const int fd = target.is_descriptor() ? target.directory : pinned.get();
    if (fd < 0) return -1;
    bool placed = false;  // when it was last looked at
    const Status done = harl::with_placed(fd, [&](PlacedFile& file) {
      Status acted = act(file, fd);
      placed = acted || !file.state().moved_away(fd, acted.error());
      return acted;
    });
    if (!done && pinned && attempt < kMostAttempts && has_vanished(fd, done.error())) continue;
    if (!done && (placed || done.error().code != EACCES)) return report(path_of(fd), done.error());
    if (done && !placed && plain) plain(fd);
    errno = saved;
    return placed ? Served<int>(0) : std::nullopt;
  }
}

Gate share_gate(const Target& target) {
  if (!watching_paths() || !is_readable(target.path, 1) || target.is_descriptor()) return {};
  const int saved = errno;
  const Section section;
  const UniqueFd fd = target.pin();
  const std::string path = fd ? path_of(fd.get()) : "";
  const auto decision = path.empty() ? std::nullopt : session::decide(path, O_WRONLY);
  Gate gate =
      decision && decision->placement ? Gate::share(decision->gate, path).value_or(Gate()) : Gate();
  errno = saved;
  return gate;
}

int after_change_of_rights(const Target& target) {
  if (!target.may_be_placed()) return 0;
  const auto follow = [](PlacedFile& file, int fd) -> Status {
    if (has_writer_who_cannot_read(HARL_TRY(Permissions::of(fd))) && restore(fd)) return {};
    return follow_permissions(file.state(), file.backing(), fd);
  };
  return with_placed(target, follow).value_or(0);
}

int make_placed_plain(const Target& target, Route route) {
  return with_placed(target,
                     [&](PlacedFile& /*file*/, int fd) -> Status {
                       const Ref description = Ref::make(path_of(fd), O_RDONLY);
                       if (session::manages(description->path()))
                         description->observer.start(description->path(), {}, kStoredPlain, 0);
                       description->serve(HARL_TRY(attach(fd)));
                       return description->make_plain(fd, route) == 0 ? Status() : fail(errno);
                     })
      .value_or(0);
}

}  // namespace harl::shim
