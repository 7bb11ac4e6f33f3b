// Fills a template from the command table, so that the manual page and the completion follow it.
//
//   describe TEMPLATE >OUTPUT
#include <cstdio>

#include "cli/command.hpp"
#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"

namespace harl::cli {
namespace {

bool is_flag(const Option& option) { return std::holds_alternative<bool*>(option.target); }

std::string roff(std::string_view words) {
  std::string out;
  for (const char letter : words) {
    out += letter == '-' ? "\\-" : letter == '\\' ? "\\e" : std::string(1, letter);
  }
  return out;
}

std::string joined(const std::vector<std::string>& words, std::string_view between) {
  std::string out;
  for (const std::string& word : words) out += text(out.empty() ? "" : between, word);
  return out;
}

std::string manual_entry(const Option& option) {
  std::string out =
      text(".TP\n", option.name.starts_with('-') ? "\\fB" : "\\fI", roff(option.name));
  if (option.name.starts_with('-') && !is_flag(option)) out += " \\fI" + roff(option.value_name);
  out += text("\\fR\n\\&", roff(option.help), ".\n");
  if (!option.choices.empty()) out += text("One of ", roff(joined(option.choices, ", ")), ".\n");
  const auto* one = std::get_if<std::string*>(&option.target);
  if (one != nullptr && !(*one)->empty())
    out += text("The default is \\fB", roff(**one), "\\fR.\n");
  return out;
}

std::string manual_of(const std::vector<Command>& commands, const std::string& parent) {
  std::string out;
  for (const Command& command : commands) {
    const std::string name = text(parent, " ", command.name);
    out += text(".SS ", roff(name), "\n", roff(command.summary), ".\n");
    for (const Option& option : command.options) out += manual_entry(option);
    out += manual_of(command.subcommands, name);
  }
  return out;
}

// Entries of a bash table, from the words so far to those that may follow. The script knows what
// to offer for a value such as "<DIR>".
std::string completions_of(const std::vector<Command>& commands, const std::string& parent) {
  const auto entry = [](std::string_view key, const std::vector<std::string>& next) {
    return text("    ['", key, "']='", joined(next, " "), "'\n");
  };
  std::string out;
  std::vector<std::string> names;
  for (const Command& command : commands) {
    names.push_back(command.name);
    const std::string name = text(parent, " ", command.name);
    if (!command.subcommands.empty()) {
      out += completions_of(command.subcommands, name);
      continue;
    }
    std::vector<std::string> flags = {"--help"};
    for (const Option& option : command.options) {
      if (!option.name.starts_with('-')) continue;
      flags.push_back(option.name);
      if (is_flag(option)) continue;
      out += entry(
          text(name, " ", option.name),
          option.choices.empty() ? std::vector{text("<", option.value_name, ">")} : option.choices);
    }
    out += entry(name, flags);
  }
  names.emplace_back(parent == "harl" ? "--help --version" : "--help");
  return out + entry(parent, names);
}

}  // namespace
}  // namespace harl::cli

int main(int argc, char** argv) try {
  using namespace harl;
  auto page = read_file(argc == 2 ? argv[1] : "", kMiB);
  if (!page) {
    std::fprintf(stderr, "describe: %s\n", describe(page.error()).c_str());
    return 1;
  }
  const auto fill = [&](std::string_view mark, const std::string& words) {
    for (std::size_t at = 0; (at = page->find(mark, at)) != std::string::npos; at += words.size()) {
      page->replace(at, mark.size(), words);
    }
  };
  const std::vector<cli::Command> commands = cli::all_commands();
  fill("@VERSION@", HARL_VERSION);
  fill("@COMMANDS@\n", cli::manual_of(commands, "harl"));
  fill("    # @COMPLETIONS@\n", cli::completions_of(commands, "harl"));
  return std::fputs(page->c_str(), stdout) < 0 || std::fflush(stdout) != 0 ? 1 : 0;
} catch (...) {
  return 1;
}
