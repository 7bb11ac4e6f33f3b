// Checks a command line against the commands' descriptions, so that a slip gets its remedy in plain
// words. The parser's own messages name neither.
#pragma once

#include "cli/command.hpp"

namespace harl::cli {

struct CommandLine {
  std::vector<std::string> words;  // with `help COMMAND` turned into `COMMAND --help`, and no "--"
  std::size_t first_literal = 0;   // from here on no word is an option, whatever it looks like
  std::string name = "harl";       // "harl trace import"
};

// `words` are those after the program's name. Requires at least one.
Result<CommandLine> check_usage(std::vector<std::string> words,
                                const std::vector<Command>& commands);

}  // namespace harl::cli
