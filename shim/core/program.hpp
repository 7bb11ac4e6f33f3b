// What a program that is about to start will be able to do.
#pragma once

#include <array>
#include <climits>
#include <string>

namespace harl::shim {

using ProgramPath = std::array<char, PATH_MAX>;  // ends with a zero byte

// The file that execvp would run for `name`, or "" if there is none.
ProgramPath search_path(const char* name);

// Whether the program at `path` will have the library, switched on, in this environment. Where
// that is in doubt the answer is no, which costs speed and not data.
bool will_load_library(const std::string& path, char* const* environment);

}  // namespace harl::shim
