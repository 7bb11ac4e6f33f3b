// What the commands that turn traces into a file share.
#pragma once

#include <functional>
#include <string>

#include "runtime/workspace/workspace.hpp"

namespace harl::cli {

using Producer = std::function<Status(const std::function<void(std::string_view line)>&)>;

// To the file that the user named, or to standard output for "-". The file is not touched before
// the first line, so a producer that refuses at once leaves it as it was.
Status write_lines(const std::string& destination, const Producer& produce);

Failure no_traces(const Workspace& workspace);

}  // namespace harl::cli
