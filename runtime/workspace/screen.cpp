#include "runtime/workspace/screen.hpp"

#include <algorithm>

#include "runtime/base/text.hpp"
#include "runtime/workspace/rules.hpp"

namespace harl {

void Screen::add_family(std::string_view family) {
  const std::string_view name = family.substr(family.rfind('/') + 1);
  names_[std::string(name.substr(0, name.find('*')))].emplace(name.substr(name.rfind('*') + 1));
  beginnings_.emplace_back(family.substr(0, family.find('*')));
}

void Screen::add_rule(std::string_view rule_path) {
  add_family(rule_path);
  rules_.emplace_back(rule_path);
  // A "**" may reach into the name from further up, so only the name's end is known.
  if (rule_path.find("**") != std::string_view::npos)
    names_[""].emplace(rule_path.substr(rule_path.find_last_of("*/") + 1));
}

// Visits the beginnings of the name from the longest down. A plan may have a thousand families.
bool Screen::has_fitting_name(std::string_view path) const {
  const std::string_view name = path.substr(path.rfind('/') + 1);
  const auto ends_so = [&](std::string_view ending) { return name.ends_with(ending); };
  for (auto after = names_.upper_bound(name); after != names_.begin();) {
    const auto& [beginning, endings] = *--after;
    const auto [differs, in_name] = std::ranges::mismatch(beginning, name);
    if (differs != beginning.end())
      after = names_.upper_bound(std::string_view(name.begin(), in_name));
    else if (std::ranges::any_of(endings, ends_so))
      return true;
  }
  return false;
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
