#pragma once

#include <string>
#include <vector>

#include "runtime/base/result.hpp"

namespace harl::session {

struct Outcome {
  int status = 0;      // as wait() gives it
  std::string errors;  // the start of its standard error
};

// Runs a command to its end, unseen by the program and with none of its descriptors, signal
// actions or blocked signals. Needs a Section.
Result<Outcome> run_unseen(std::vector<std::string> arguments, std::vector<std::string> variables);

}  // namespace harl::session
