// Who may use a file's pieces: the same people as the logical file, and always its owner.
#pragma once

#include "runtime/base/files.hpp"

namespace harl {

struct Permissions {
  uid_t owner = 0;
  gid_t group = 0;
  mode_t mode = 0600;
  std::string acl = {};
  // The present umask lets all of `mode` through, as it did for a logical file made just now.
  bool fits_umask = false;

  // Those that go with the file `fd`.
  static Result<Permissions> of(int fd);
  static Permissions of(int fd, const FileStatus& status);

  // Gives them to `fd`. True if it had them already. Where the group or the ACL cannot be set, the
  // file is kept to its owner.
  [[nodiscard]] Result<bool> apply(int fd, std::string_view name) const;

  friend bool operator==(const Permissions&, const Permissions&) = default;
};

inline bool others_may_write(const Permissions& permissions) {
  return (permissions.mode & (S_IWGRP | S_IWOTH)) !=
         0;  // with an ACL, the group's bits are its mask
}

// Whether someone other than the owner may write the file but not read it. Such a file cannot be
// placed, because a writer has to read the pointer.
bool has_writer_who_cannot_read(const Permissions& permissions);

}  // namespace harl
