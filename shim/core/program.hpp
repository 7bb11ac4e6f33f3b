// What a program that is about to start will be able to do.
#pragma once

#include <string>

namespace harl::shim {

// The file that execvp would run for `name`, or "" if there is none.
std::string search_path(const char* name);

// Whether the program at `path` will have the library, switched on, in this environment. Where
// that is in doubt the answer is no, which costs speed and not data.
bool will_load_library(const std::string& path, char* const* environment);

}  // namespace harl::shim
