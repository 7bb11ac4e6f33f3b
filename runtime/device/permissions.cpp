#include "runtime/device/permissions.hpp"

#include <endian.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <cstring>

#include "runtime/base/text.hpp"

namespace harl {
namespace {

constexpr const char* kAcl = "system.posix_acl_access";

// Empty if there is none. An O_PATH descriptor has to go by its name.
std::string acl_of(int fd) {
  std::string acl(4 * kKiB, '\0');
  ssize_t length = ::fgetxattr(fd, kAcl, acl.data(), acl.size());
  if (length < 0 && errno == EBADF)
    length = ::getxattr(proc_path(fd).c_str(), kAcl, acl.data(), acl.size());
  return acl.substr(0, static_cast<std::size_t>(std::max<ssize_t>(length, 0)));
}

}  // namespace

Result<Permissions> Permissions::of(int fd) { return of(fd, HARL_TRY(status_of(fd))); }

Permissions Permissions::of(int fd, const FileStatus& status) {
  return {status.st_uid, status.st_gid, (status.st_mode & 0666) | 0600, acl_of(fd)};
}

Result<bool> Permissions::apply(int fd, std::string_view name) const {
  const FileStatus status = HARL_TRY(status_of(fd));
  const bool same_people = status.st_uid == owner && status.st_gid == group;
  const bool same_acl = acl_of(fd) == acl;
  if (same_people && same_acl && (status.st_mode & 07777) == mode) return true;
  mode_t allowed = mode;
  if (!same_people && ::fchown(fd, owner, group) != 0) {
    if (status.st_uid != owner) return fail_errno("set the owner of", name);
    allowed &= 0600;  // the bits would apply to the wrong group
  }
  if (!same_acl && (acl.empty() ? ::fremovexattr(fd, kAcl)
                                : ::fsetxattr(fd, kAcl, acl.data(), acl.size(), 0)) != 0) {
    allowed &= 0600;
  }
  if (::fchmod(fd, allowed) != 0) return fail_errno("set the mode of", name);
  return false;
}

bool has_writer_who_cannot_read(const Permissions& permissions) {
  const auto only_writes = [](mode_t bits) { return (bits & (S_IROTH | S_IWOTH)) == S_IWOTH; };
  const mode_t group = permissions.mode >> 3;  // with an ACL, its mask
  if (only_writes(permissions.mode)) return true;
  if (permissions.acl.empty()) return only_writes(group);
  posix_acl_xattr_entry entry{};
  for (std::size_t at = sizeof(posix_acl_xattr_header); at + sizeof entry <= permissions.acl.size();
       at += sizeof entry) {
    std::memcpy(&entry, &permissions.acl[at], sizeof entry);
    const bool is_masked = (le16toh(entry.e_tag) & (ACL_USER | ACL_GROUP_OBJ | ACL_GROUP)) != 0;
    if (is_masked && only_writes(le16toh(entry.e_perm) & group)) return true;
  }
  return false;
}

}  // namespace harl
