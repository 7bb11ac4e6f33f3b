// How the library and the command find each other: installed under any prefix, or in a build tree.
#pragma once

#include <string>

namespace harl {

// Each is "" if there is none.
std::string command_near(const std::string& library);  // failing that, on PATH
std::string library_near(const std::string& command);

}  // namespace harl
