#include "cli/usage.hpp"

#include <algorithm>
#include <set>
#include <span>

#include "runtime/base/text.hpp"
#include "runtime/workspace/input.hpp"

namespace harl::cli {
namespace {

bool looks_like_option(std::string_view word) {
  return word.size() > 1 && word.starts_with('-') && !parse_number(word.substr(1));
}
bool is_positional(const Option& option) { return !option.name.starts_with('-'); }

std::string suggest_command(std::string_view word, const std::vector<Command>& commands) {
  std::vector<std::string_view> names;
  names.reserve(commands.size());
  for (const Command& command : commands) names.emplace_back(command.name);
  return suggest(word, names);
}

class UsageCheck {
 public:
  explicit UsageCheck(std::vector<std::string> words) : line_{std::move(words)} {
    std::vector<std::string>& all = line_.words;
    if (all.front() == "help" && (all.size() == 1 || !looks_like_option(all[1]))) {
      all.erase(all.begin());
      all.emplace_back("--help");
    }
    line_.first_literal = all.size();
  }

  Result<CommandLine> run(const std::vector<Command>& commands) && {
    const Command* command = HARL_TRY(take_command(commands));
    if (command != nullptr) HARL_TRY(take_arguments(*command));
    return std::move(line_);
  }

 private:
  [[nodiscard]] bool at_end() const { return next_ == line_.words.size(); }
  [[nodiscard]] bool at_help() const {
    return line_.words[next_] == "--help" || line_.words[next_] == "-h";
  }

  // Null if the words only ask for help or the version.
  Result<const Command*> take_command(const std::vector<Command>& commands) {
    if (!at_end() && (at_help() || (next_ == 0 && line_.words[0] == "--version"))) return nullptr;
    if (at_end() || looks_like_option(line_.words[next_])) {
      return wrong_usage(
          text("name a command right after `", line_.name, "`; ", suggest_command("", commands)));
    }
    const std::string& word = line_.words[next_++];
    const auto found = std::ranges::find(commands, word, &Command::name);
    if (found == commands.end()) {
      return wrong_usage(
          text("there is no command \"", escape_name(word), "\"; ",
               word == "version" ? "use `harl --version`" : suggest_command(word, commands)));
    }
    line_.name += " " + word;
    return found->subcommands.empty() ? &*found : take_command(found->subcommands);
  }

  Status take_arguments(const Command& command) {
    std::vector<std::string> values;
    while (!at_end()) {
      const std::string word = line_.words[next_];
      if (next_ < line_.first_literal && word == "--") {
        line_.words.erase(line_.words.begin() + static_cast<std::ptrdiff_t>(next_));
        line_.first_literal = next_;
      } else if (next_ < line_.first_literal && looks_like_option(word)) {
        if (at_help()) return {};
        HARL_TRY(take_option(command));
      } else {
        if (command.wraps_a_command && values.empty() && !has_one_late_choice(command))
          line_.first_literal = std::min(line_.first_literal, next_);
        values.push_back(word);
        ++next_;
      }
    }
    return check_values(command, values);
  }

  // As in `harl run ./app --mode trace`, which scripts rely on: the only option among the remaining
  // words is one of ours that has not been given yet, with one of its choices.
  [[nodiscard]] bool has_one_late_choice(const Command& command) const {
    const auto rest = std::span(line_.words).subspan(next_);
    if (std::ranges::count_if(rest, looks_like_option) != 1) return false;
    const auto word = std::ranges::find_if(rest, looks_like_option);
    const std::string name = word->substr(0, word->find('='));
    const auto option = std::ranges::find(command.options, name, &Option::name);
    if (option == command.options.end() || given_.contains(name)) return false;
    if (name == *word && word + 1 == rest.end()) return false;
    const std::string value = name == *word ? word[1] : word->substr(name.size() + 1);
    return std::ranges::count(option->choices, lower_case(value)) > 0;
  }

  Status take_option(const Command& command) {
    const std::string& word = line_.words[next_++];
    const std::string name = word.substr(0, word.find('='));
    const auto option = std::ranges::find(command.options, name, &Option::name);
    if (option == command.options.end()) {
      std::vector<std::string_view> names = {"--help"};
      for (const Option& known : command.options) {
        if (!is_positional(known)) names.emplace_back(known.name);
      }
      return wrong_usage(
          text("`", line_.name, "` has no option ", escape_name(name), "; ", suggest(name, names)));
    }
    if (std::holds_alternative<bool*>(option->target)) return {};
    if (name == word && at_end()) {
      return wrong_usage(text(name, " needs a value; write ", name, " ", option->value_name));
    }
    if (!given_.insert(name).second && std::holds_alternative<std::string*>(option->target))
      return wrong_usage(text(name, " is given twice; keep one"));
    const std::string value = name == word ? line_.words[next_++] : word.substr(name.size() + 1);
    const std::vector<std::string_view> choices(option->choices.begin(), option->choices.end());
    if (choices.empty() || std::ranges::count(choices, lower_case(value)) > 0) return {};
    return wrong_usage(text(name, " cannot be \"", escape_name(value), "\"; ",
                            suggest(lower_case(value), choices)));
  }

  // A command has at most one positional argument, which may take many values.
  [[nodiscard]] Status check_values(const Command& command,
                                    const std::vector<std::string>& values) const {
    const std::string help = text("see `", line_.name, " --help`");
    const auto option = std::ranges::find_if(command.options, is_positional);
    if (option == command.options.end()) {
      if (values.empty()) return {};
      return wrong_usage(text("`", line_.name, "` takes only options, and \"",
                              escape_name(values[0]), "\" is none; ",
                              command.hint_for_a_file.empty() ? help : command.hint_for_a_file));
    }
    if (values.empty() && option->required)
      return wrong_usage(text("`", line_.name, "` needs a ", option->name, "; ", help));
    if (values.size() > 1 && std::holds_alternative<std::string*>(option->target)) {
      return wrong_usage(text("`", line_.name, "` takes one ", option->name, ", and \"",
                              escape_name(values[1]),
                              "\" is a second; put a name with * or a space in quotes"));
    }
    return {};
  }

  CommandLine line_;
  std::size_t next_ = 0;
  std::set<std::string> given_;
};

}  // namespace

Result<CommandLine> check_usage(std::vector<std::string> words,
                                const std::vector<Command>& commands) {
  return UsageCheck(std::move(words)).run(commands);
}

}  // namespace harl::cli
