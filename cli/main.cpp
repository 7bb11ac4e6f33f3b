#include <CLI/CLI.hpp>
#include <cstdio>

#include "cli/command.hpp"
#include "cli/output.hpp"
#include "cli/usage.hpp"
#include "runtime/file/hooks.hpp"
#include "runtime/file/users.hpp"
#include "runtime/workspace/surroundings.hpp"

// A preloaded libharl.so stands aside in the program that exports this.
extern "C" [[gnu::visibility("default"), gnu::used]] const int harl_is_the_command = 1;

namespace harl::cli {
namespace {

// CLI11 would split a file named "[a,b]", and reads some words after "--" as its own. A zero byte
// in front, which no argument can hold, hides a word from it. It takes the words in reverse.
std::vector<std::string> shield(const CommandLine& line) {
  std::vector<std::string> words = line.words;
  for (std::size_t i = 0; i < words.size(); ++i) {
    if (i >= line.first_literal || words[i].starts_with('[')) words[i].insert(0, 1, '\0');
  }
  std::ranges::reverse(words);
  return words;
}

std::string unshield(const std::string& word) {
  return word.substr(word.starts_with('\0') ? 1 : 0);
}

void add_option(CLI::App& app, const Option& option) {
  if (const auto* flag = std::get_if<bool*>(&option.target)) {
    app.add_flag(option.name, **flag, option.help);
    return;
  }
  const auto* one = std::get_if<std::string*>(&option.target);
  const auto take = [&option, one](const CLI::results_t& words) {
    for (const std::string& word : words) {
      if (one != nullptr) {
        **one = unshield(word);
      } else {
        std::get<std::vector<std::string>*>(option.target)->push_back(unshield(word));
      }
    }
    return true;
  };
  CLI::Option* added = app.add_option(option.name, CLI::callback_t(take), option.help);
  if (one != nullptr) {
    added->default_str(**one);
  } else {
    added->take_all();
    if (!option.name.starts_with('-')) added->expected(1, -1)->allow_extra_args();
  }
  added->type_name(option.value_name)->required(option.required);
  if (!option.choices.empty()) added->transform(CLI::IsMember(option.choices, CLI::ignore_case));
}

void add_command(CLI::App& parent, const Command& command, const Command*& chosen) {
  CLI::App* app = parent.add_subcommand(command.name, command.summary);
  app->footer("");
  for (const Option& option : command.options) add_option(*app, option);
  for (const Command& child : command.subcommands) add_command(*app, child, chosen);
  if (command.subcommands.empty()) {
    app->callback([&] { chosen = &command; });
  } else {
    app->require_subcommand(1);
  }
}

Status dispatch(int argc, char** argv) {
  const std::vector<Command> commands = all_commands();
  const Command* chosen = nullptr;
  CLI::App app("Lays files out over HDDs and SSDs to suit the programs that use them.", "harl");
  app.set_version_flag("--version", "harl " HARL_VERSION);
  app.require_subcommand(1);
  app.footer(
      "To start: `harl init --hdd DIR --ssd DIR`, then `harl run -- PROGRAM` twice, then `harl "
      "gain`.\n"
      "`harl help COMMAND` shows a command's options, and `man harl` has examples.");
  for (const Command& command : commands) add_command(app, command, chosen);
  if (argc < 2) {
    std::fputs(app.help().c_str(), stderr);
    return wrong_usage("name a command");
  }
  const CommandLine line = HARL_TRY(check_usage({argv + 1, argv + argc}, commands));
  try {
    app.parse(shield(line));
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0) {
      app.exit(error);
      return {};
    }
    std::string cause = error.what();
    std::erase(cause, '\0');
    return wrong_usage(text(cause, "; see `", line.name, " --help`"));
  }
  HARL_TRY(chosen->run());
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    return fail_errno("write to", "standard output");
  }
  return {};
}

}  // namespace
}  // namespace harl::cli

int main(int argc, char** argv) {
  using namespace harl;
  try {
    hooks.surroundings = &surroundings_at;
    const Status done = cli::dispatch(argc, argv);
    leave_node();
    if (done) return 0;
    if (done.error().code != cli::kReported) cli::complain(describe(done.error()));
    return done.error().code == cli::kWrongUsage ? 2 : 1;
  } catch (const std::bad_alloc&) {
    std::fputs(
        "harl: out of memory; raise `ulimit -v`, use a node with more, or give it less input\n",
        stderr);
    return 1;
  } catch (const std::system_error& error) {
    std::fprintf(
        stderr,
        "harl: the system refused a thread or a lock (%s); raise `ulimit -u` and `ulimit -v`\n",
        error.what());
    return 1;
  } catch (const std::exception& error) {
    std::fprintf(
        stderr,
        "harl: stopped by a fault in HARL itself (%s); please report it, with the command\n",
        error.what());
    return 1;
  }
}
