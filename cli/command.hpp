// How a subcommand describes itself. Only main.cpp sees the parser, which is slow to compile.
#pragma once

#include <functional>
#include <string>
#include <variant>
#include <vector>

#include "runtime/base/result.hpp"

namespace harl::cli {

struct Option {
  std::string name;  // "--json"; without dashes, a positional argument such as "FILE"
  // A flag, one value, or a value that may be repeated. A string's first value is its default.
  std::variant<bool*, std::string*, std::vector<std::string>*> target;
  std::string help;
  std::string value_name = {};  // "DIR", "SIZE"
  bool required = false;
  std::vector<std::string> choices = {};  // matched in any letter case
};

// The targets of the options must live as long as `run`: let it own them through a shared_ptr.
struct Command {
  std::string name;
  std::string summary;
  std::vector<Option> options;
  std::function<Status()> run;  // an error is printed, and exits with 1
  std::vector<Command> subcommands = {};
  // Its first positional argument starts another command, so that and all later words are not ours.
  bool wraps_a_command = false;
  // What to tell someone who names a file, if it takes none.
  std::string hint_for_a_file = {};
};

// The code of an error that exits with 2.
inline constexpr int kWrongUsage = -2;
inline Failure wrong_usage(std::string message) { return fail(kWrongUsage, std::move(message)); }

// Exits with 1 and no further word, for a command that has said what is wrong.
inline constexpr int kReported = -1;
inline Failure already_reported() { return fail(kReported); }

inline Option json_option(bool& json) { return {"--json", &json, "Print JSON"}; }

// In the order of `harl --help` (commands.cpp).
std::vector<Command> all_commands();

}  // namespace harl::cli
