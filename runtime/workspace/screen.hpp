// A quick first test of whether a new file is one to place. Most are not, and a full decision costs
// a fifth as much as making a small file.
#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace harl {

// It passes every file that is in one of its families or under one of its rules, and some others.
class Screen {
 public:
  // Which of the files that lie directly in a directory pass.
  enum class Passing : std::uint8_t { none, fitting_names, all };

  void add_family(std::string_view family);
  // Takes a path as covers() does.
  void add_rule(std::string_view rule_path);

  [[nodiscard]] bool is_empty() const { return names_.empty(); }

  // Whether the file passes. Only the last part of its path is looked at. ask() gives
  // in_directory() of its directory, and is called only if that matters.
  template <class Ask>
  [[nodiscard]] bool passes(std::string_view path, Ask ask) const {
    const bool fits = has_fitting_name(path);
    if (!fits && rules_.empty()) return false;
    const Passing passing = ask();
    return passing == Passing::all || (passing == Passing::fitting_names && fits);
  }

  // For a canonical path. Unlike passes(), it allocates.
  [[nodiscard]] Passing in_directory(std::string_view directory) const;

  friend bool operator==(const Screen&, const Screen&) = default;

 private:
  [[nodiscard]] bool has_fitting_name(std::string_view path) const;

  // How the files' names begin, up to the first star, and for each how they end after the last.
  std::map<std::string, std::set<std::string>, std::less<>> names_;
  std::vector<std::string> beginnings_;  // of the paths, up to the first star
  std::vector<std::string> rules_;       // any of which may be for a directory
};

}  // namespace harl
