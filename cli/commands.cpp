#include "cli/command.hpp"

namespace harl::cli {

// Each is defined in the file of its name.
Command calibrate_command();
Command init_command();
Command plan_command();
Command run_command();
Command set_command();
Command status_command();

std::vector<Command> all_commands() {
  // clang-format off
  return {
      init_command(),
      calibrate_command(),
      plan_command(),
      run_command(),
      set_command(),
      status_command(),
  };
  // clang-format on
}

}  // namespace harl::cli
