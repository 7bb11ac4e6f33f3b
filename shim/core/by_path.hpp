// For the calls that name a file instead of holding it open.
#pragma once

#include <fcntl.h>

#include "runtime/base/function_ref.hpp"
#include "shim/core/descriptors.hpp"

namespace harl::shim {

// A file as the *at calls name it. An empty or null path means `directory` itself.
struct Target {
  int directory = AT_FDCWD;
  const char* path = nullptr;
  int flags = 0;  // AT_SYMLINK_NOFOLLOW

  static Target of(int fd) { return {fd, nullptr, 0}; }
  static Target followed(const char* path) { return {AT_FDCWD, path, 0}; }
  static Target unfollowed(const char* path) { return {AT_FDCWD, path, AT_SYMLINK_NOFOLLOW}; }

  // Requires that the kernel has accepted the path, as it has once the target looks placed.
  [[nodiscard]] bool is_descriptor() const { return path == nullptr || *path == '\0'; }

  // One stat, which rules out nearly every plain file. Keeps errno.
  [[nodiscard]] bool may_be_placed() const;
  // The same in any role, and whatever the descriptor table says.
  [[nodiscard]] bool looks_placed() const;

  // An O_PATH descriptor, which can be closed without dropping the process's locks.
  [[nodiscard]] UniqueFd pin() const;

  // A descriptor that can read the pointer, unless closing it could drop the process's locks.
  // Otherwise an O_PATH one. Sets `opened_with` to its flags.
  [[nodiscard]] UniqueFd open_to_look(int& opened_with) const;
};

// Calls act(file, fd) inside a Section if the target is placed: 0, or -1 with errno. Nothing if it
// is plain, or if the user may not read its pointer. In the first case, plain(fd) is called.
Served<int> with_placed(const Target& target, FunctionRef<Status(PlacedFile&, int)> act,
                        FunctionRef<void(int)> plain = {});

// Waits for whoever is placing the file, and keeps others from it. Empty if no layout covers it.
Gate share_gate(const Target& target);

// After a change of the target's mode, owner or ACL. If it is placed, its pieces get the same, or
// it is restored if a placed file cannot have those. -1 and errno if that fails.
int after_change_of_rights(const Target& target);

// Restores the target if it is placed, and tells the planner. -1 and errno if that fails.
int make_placed_plain(const Target& target, Route route);

}  // namespace harl::shim
