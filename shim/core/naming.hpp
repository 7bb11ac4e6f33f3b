// The canonical path of a name that a program opens.
#pragma once

#include <optional>
#include <string>

#include "runtime/file/logical_file.hpp"

namespace harl::shim {

// After any call that may have changed the working directory. Safe in a signal handler.
void forget_working_directory();

// A number for the directory that the path starts from; nothing if `directory` is not open. Needs
// no Section, and no system call for the working directory.
std::optional<std::uint64_t> identify_start(int directory, std::string_view path);

// The path that creating this name would give, or empty. With `is_link`, the name is a dangling
// symbolic link, which is followed.
std::string path_to_be(int directory, std::string path, bool is_link);

// The same at a fifth of the cost, from what its directories' paths were within the last second. It
// is wrong if one has been renamed since, or if the name is a symbolic link.
std::string likely_path(int directory, std::string_view path);

// As path_of(), for a pointer that was opened as `given`, which may be null. Quicker if it lies
// near the last file.
std::string path_of_pointer(const LogicalFile& file, int directory, const char* given);

}  // namespace harl::shim
