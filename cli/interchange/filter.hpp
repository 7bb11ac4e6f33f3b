// Reads a whole log, from a descriptor or from another program.
#pragma once

#include <string>
#include <vector>

#include "runtime/base/result.hpp"

namespace harl::interchange {

bool is_gzip(std::string_view bytes);
bool is_binary_darshan(std::string_view bytes);

// Reads to the end, since it may be a pipe. Input that is of neither kind above must be text, and
// is refused as soon as it shows an overlong line or zero bytes. `name` is for messages.
Result<std::string> read_whole_log(int fd, const std::string& name);

// Runs a program from the PATH with `input` as a file on its standard input, and reads its output
// likewise. The error's code is ENOENT if there is no such program, and ECHILD if the program
// failed; the message is then its first complaint.
Result<std::string> pass_through(std::vector<std::string> command, std::string_view input,
                                 const std::string& name);

}  // namespace harl::interchange
