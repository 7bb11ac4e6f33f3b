// From a file that the user names to the text of a log.
#pragma once

#include "cli/interchange/log.hpp"
#include "runtime/base/result.hpp"

namespace harl::interchange {

// Reads the file at `path`, or standard input for "-", and adds its log to `log`. A gzipped file
// goes through gzip first, and a binary Darshan log through Darshan's parsers. Returns the format's
// name. `rank` is for a format that has none.
Result<std::string_view> read_log_file(const std::string& path, std::int32_t rank, Log& log);

}  // namespace harl::interchange
