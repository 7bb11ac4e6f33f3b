#include <memory>

#include "cli/command.hpp"

namespace harl::cli {

// Each is defined in the file of its name.
Command calibrate_command();
Command cat_command();
Command doctor_command();
Command fsck_command();
Command gain_command();
Command gc_command();
Command init_command();
Command mount_command();
Command place_command();
Command plan_command();
Command rebalance_command();
Command report_command();
Command restore_command();
Command run_command();
Command set_command();
Command stat_command();
Command status_command();
Command trace_command();

namespace {

// check_usage() turns `harl help COMMAND` into `harl COMMAND --help`, so this is never run.
Command help_command() {
  const auto words = std::make_shared<std::vector<std::string>>();
  return {"help",
          "List the commands, or show one command's options",
          {{"COMMAND", words.get(), "Such as plan, or trace import"}},
          [words] { return Status(); }};
}

}  // namespace

std::vector<Command> all_commands() {
  // clang-format off
  return {
      init_command(),
      doctor_command(),
      calibrate_command(),
      plan_command(),
      gain_command(),
      set_command(),
      place_command(),
      restore_command(),
      cat_command(),
      mount_command(),
      stat_command(),
      status_command(),
      fsck_command(),
      gc_command(),
      rebalance_command(),
      run_command(),
      trace_command(),
      report_command(),
      help_command(),
  };
  // clang-format on
}

}  // namespace harl::cli
