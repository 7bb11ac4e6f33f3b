#include "runtime/workspace/screen.hpp"

#include <algorithm>

#include "runtime/base/text.hpp"
#include "runtime/workspace/family.hpp"
#include "runtime/workspace/rules.hpp"

namespace harl {

void Screen::add_family(std::string_view family) {
  const std::string_view name = family.substr(family.rfind('/') + 1);
  if (std::ranges::find(names_, name) == names_.end()) names_.emplace_back(name);
  beginnings_.emplace_back(family.substr(0, family.find('*')));
}

void Screen::add_rule(std::string_view rule_path) {
  add_family(rule_path);
  rules_.emplace_back(rule_path);
  // A "**" may reach into the name from further up, so only the name's end is known.
  if (rule_path.find("**") != std::string_view::npos)
    names_.push_back(text("*", rule_path.substr(rule_path.find_last_of("*/") + 1)));
}

bool Screen::has_fitting_name(std::string_view path) const {
  path.remove_prefix(path.rfind('/') + 1);
  return std::ranges::any_of(names_, [&](std::string_view name) { return name_fits(path, name); });
}

Screen::Passing Screen::in_directory(std::string_view directory) const {
  if (std::ranges::any_of(rules_, [&](std::string_view rule) { return covers(rule, directory); }))
    return Passing::all;
  const std::string with_slash = text(directory, directory.ends_with('/') ? "" : "/");
  const auto leads_here = [&](std::string_view beginning) {
    return with_slash.starts_with(beginning) ||
           beginning.substr(0, beginning.rfind('/') + 1) == with_slash;
  };
  return std::ranges::any_of(beginnings_, leads_here) ? Passing::fitting_names : Passing::none;
}

}  // namespace harl
