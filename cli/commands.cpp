#include "cli/command.hpp"

namespace harl::cli {

// Each is defined in the file of its name.
Command init_command();
Command run_command();
Command set_command();

std::vector<Command> all_commands() {
  return {
      init_command(),
      run_command(),
      set_command(),
  };
}

}  // namespace harl::cli
