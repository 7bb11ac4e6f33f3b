#include <CLI/CLI.hpp>
#include <cstdio>

#include "cli/command.hpp"
#include "cli/output.hpp"
#include "runtime/file/hooks.hpp"
#include "runtime/file/users.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/surroundings.hpp"

// A preloaded libharl.so stands aside in the program that exports this.
extern "C" [[gnu::visibility("default"), gnu::used]] const int harl_is_the_command = 1;

namespace harl::cli {
namespace {

using Words = std::vector<std::string>;

// `harl help trace import` is `harl trace import --help`.
Words with_help_as_option(Words words) {
  if (words.front() != "help" || (words.size() > 1 && words[1].starts_with('-'))) return words;
  words.erase(words.begin());
  words.emplace_back("--help");
  return words;
}

// The command that the first words name.
struct Named {
  const Command* command = nullptr;  // null if they are only options
  std::size_t words = 0;
  std::string name = "harl";
};

Result<Named> find_command(const Words& words, const std::vector<Command>& all) {
  Named named;
  for (const std::vector<Command>* commands = &all;
       !commands->empty() && named.words < words.size() && !words[named.words].starts_with('-');
       commands = &named.command->subcommands) {
    const std::string& word = words[named.words++];
    const auto found = std::ranges::find(*commands, word, &Command::name);
    if (found == commands->end()) {
      std::vector<std::string_view> names;
      for (const Command& command : *commands) names.emplace_back(command.name);
      return wrong_usage(
          text("there is no command \"", escape_name(word), "\"; ", suggest(word, names)));
    }
    named.command = &*found;
    named.name += " " + word;
  }
  return named;
}

// Refuses an option that the command lacks, and returns where the words begin that are no options
// whatever they look like: at "--", or at the command that `harl run` starts.
Result<std::size_t> check_options(const Words& words, const Named& named) {
  if (named.command == nullptr) return words.size();
  const std::vector<Option>& options = named.command->options;
  for (std::size_t i = named.words; i < words.size(); ++i) {
    const std::string& word = words[i];
    if (word == "--" || (named.command->wraps_a_command && !word.starts_with('-'))) return i;
    if (!word.starts_with("--") || word == "--help") continue;
    const std::string name = word.substr(0, word.find('='));
    const auto option = std::ranges::find(options, name, &Option::name);
    if (option == options.end()) {
      std::vector<std::string_view> names = {"--help"};
      for (const Option& known : options) {
        if (known.name.starts_with('-')) names.emplace_back(known.name);
      }
      return wrong_usage(
          text("`", named.name, "` has no option ", escape_name(name), "; ", suggest(name, names)));
    }
    if (name == word && !std::holds_alternative<bool*>(option->target)) ++i;  // its value
  }
  return words.size();
}

// CLI11 would split a file named "[a,b]", and reads some words after "--" as its own. A zero byte
// in front, which no argument can hold, hides a word from it. It takes the words in reverse.
Words shield(Words words, std::size_t first_literal) {
  for (std::size_t i = 0; i < words.size(); ++i) {
    if (i >= first_literal || words[i].starts_with('[')) words[i].insert(0, 1, '\0');
  }
  if (first_literal < words.size() && words[first_literal].substr(1) == "--")
    words.erase(words.begin() + static_cast<std::ptrdiff_t>(first_literal));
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
  const Words words = with_help_as_option({argv + 1, argv + argc});
  const Named named = HARL_TRY(find_command(words, commands));
  const std::size_t first_literal = HARL_TRY(check_options(words, named));
  try {
    app.parse(shield(words, first_literal));
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0) {
      app.exit(error);
      return {};
    }
    std::string cause = error.what();
    std::erase(cause, '\0');
    return wrong_usage(text(cause, "; see `", named.name, " --help`"));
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
