#pragma once

#include <map>
#include <string>
#include <string_view>

namespace harl::fuzz {

// Parses any bytes and says whether they were accepted. Aborts if an accepted value is unsound.
using Target = bool (*)(std::string_view);

// By the name of their folder in seeds/.
const std::map<std::string, Target>& targets();

}  // namespace harl::fuzz
