// Modes, owners, ACLs and times: the kernel sets them on the pointer, and the pieces follow.
#include <sys/time.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <utime.h>

#include <cstring>

#include "runtime/mover/mover.hpp"
#include "shim/core/by_path.hpp"
#include "shim/core/libc.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

int permitted(int outcome, const Target& target) {
  return outcome == 0 ? after_change_of_rights(target) : outcome;
}

int attributed(int outcome, const Target& target, const char* name) {
  return outcome == 0 && std::strcmp(name, "system.posix_acl_access") == 0 ? permitted(0, target)
                                                                           : outcome;
}

// The pieces lie in their owner's folder, so a file that is given away becomes a plain one.
template <class Real>
int change_owner(const Target& target, uid_t owner, Real real) {
  if (owner != static_cast<uid_t>(-1) && target.may_be_placed() && ::geteuid() == 0) {
    const Served<int> prepared = with_placed(target, [&](PlacedFile& file, int fd) {
      return file.state().home().owner() == owner ? Status() : restore(fd);
    });
    if (prepared == -1) return -1;
  }
  return permitted(real(), target);
}

int touched(int outcome, const Target& target, const timespec* times = nullptr) {
  if (outcome != 0 || (times != nullptr && times[1].tv_nsec == UTIME_OMIT) ||
      !target.may_be_placed())
    return outcome;
  return with_placed(target, [](PlacedFile& file, int fd) { return file.times().were_set(fd); })
      .value_or(0);
}

}  // namespace

HARL_EXPORT int chmod(const char* path, mode_t mode) noexcept {
  return permitted(REAL(chmod)(path, mode), Target::followed(path));
}
HARL_EXPORT int lchmod(const char* path, mode_t mode) noexcept {
  return permitted(REAL(lchmod)(path, mode), Target::unfollowed(path));
}
HARL_EXPORT int fchmod(int fd, mode_t mode) noexcept {
  if (sampling::is_unseen(fd)) return REAL(fchmod)(fd, mode);
  return permitted(REAL(fchmod)(fd, mode), Target::of(fd));
}
HARL_EXPORT int fchmodat(int directory, const char* path, mode_t mode, int flags) noexcept {
  return permitted(REAL(fchmodat)(directory, path, mode, flags), {directory, path, flags});
}

HARL_EXPORT int chown(const char* path, uid_t owner, gid_t group) noexcept {
  return change_owner(Target::followed(path), owner,
                      [&] { return REAL(chown)(path, owner, group); });
}
HARL_EXPORT int lchown(const char* path, uid_t owner, gid_t group) noexcept {
  return change_owner(Target::unfollowed(path), owner,
                      [&] { return REAL(lchown)(path, owner, group); });
}
HARL_EXPORT int fchown(int fd, uid_t owner, gid_t group) noexcept {
  if (sampling::is_unseen(fd)) return REAL(fchown)(fd, owner, group);
  return change_owner(Target::of(fd), owner, [&] { return REAL(fchown)(fd, owner, group); });
}
HARL_EXPORT int fchownat(int directory, const char* path, uid_t owner, gid_t group,
                         int flags) noexcept {
  return change_owner({directory, path, flags}, owner,
                      [&] { return REAL(fchownat)(directory, path, owner, group, flags); });
}

HARL_EXPORT int setxattr(const char* path, const char* name, const void* value, size_t size,
                         int flags) noexcept {
  return attributed(REAL(setxattr)(path, name, value, size, flags), Target::followed(path), name);
}
HARL_EXPORT int lsetxattr(const char* path, const char* name, const void* value, size_t size,
                          int flags) noexcept {
  return attributed(REAL(lsetxattr)(path, name, value, size, flags), Target::unfollowed(path),
                    name);
}
HARL_EXPORT int fsetxattr(int fd, const char* name, const void* value, size_t size,
                          int flags) noexcept {
  return attributed(REAL(fsetxattr)(fd, name, value, size, flags), Target::of(fd), name);
}
HARL_EXPORT int removexattr(const char* path, const char* name) noexcept {
  return attributed(REAL(removexattr)(path, name), Target::followed(path), name);
}
HARL_EXPORT int lremovexattr(const char* path, const char* name) noexcept {
  return attributed(REAL(lremovexattr)(path, name), Target::unfollowed(path), name);
}
HARL_EXPORT int fremovexattr(int fd, const char* name) noexcept {
  return attributed(REAL(fremovexattr)(fd, name), Target::of(fd), name);
}

HARL_EXPORT int utime(const char* path, const utimbuf* times) noexcept {
  return touched(REAL(utime)(path, times), Target::followed(path));
}
HARL_EXPORT int utimes(const char* path, const timeval times[2]) noexcept {
  return touched(REAL(utimes)(path, times), Target::followed(path));
}
HARL_EXPORT int lutimes(const char* path, const timeval times[2]) noexcept {
  return touched(REAL(lutimes)(path, times), Target::unfollowed(path));
}
HARL_EXPORT int futimes(int fd, const timeval times[2]) noexcept {
  return touched(REAL(futimes)(fd, times), Target::of(fd));
}
HARL_EXPORT int futimesat(int directory, const char* path, const timeval times[2]) noexcept {
  return touched(REAL(futimesat)(directory, path, times), {directory, path, 0});
}
HARL_EXPORT int futimens(int fd, const timespec times[2]) noexcept {
  if (sampling::is_unseen(fd)) return REAL(futimens)(fd, times);
  return touched(REAL(futimens)(fd, times), Target::of(fd), times);
}
HARL_EXPORT int utimensat(int directory, const char* path, const timespec times[2],
                          int flags) noexcept {
  return touched(REAL(utimensat)(directory, path, times, flags), {directory, path, flags}, times);
}
