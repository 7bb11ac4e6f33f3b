// Layouts set by hand with `harl set`.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "runtime/device/marker.hpp"
#include "runtime/format/options.hpp"
#include "runtime/layout/layout.hpp"

namespace harl {

// Bytes of each round on every device of a class. With both 0 the file stays plain.
struct Stripes {
  std::uint64_t hdd = 0;
  std::uint64_t ssd = 0;
  friend bool operator==(const Stripes&, const Stripes&) = default;
};

struct Rule {
  std::string path;  // absolute: a file, or a directory for everything under it; may have `*`
  // What a rule leaves unset comes from the next rule above it, and then from the plan.
  std::optional<Stripes> stripes;
  std::optional<std::uint64_t> segment = {};  // as in FileOptions
  std::optional<std::uint64_t> small_limit = {};
  bool copy = false;  // plain files that are read get copies, whether that pays or not
  friend bool operator==(const Rule&, const Rule&) = default;
};

// "64K", or "hdd=32K,ssd=160K", in which a class that is left out gets nothing.
Result<Stripes> parse_stripes(std::string_view words);
std::string format_stripes(const Stripes& stripes);

// None if the stripes give no device a byte.
std::optional<Layout> striped_layout(const Stripes& stripes, const std::vector<Device>& devices);

// Whether a rule for `rule_path` applies to the path. Only `*` and `**` are special in it.
bool covers(std::string_view rule_path, std::string_view path);

// What the rules for the path and for its directories say together; the nearest wins, and of
// equally near ones the one with the fewest stars.
Rule rules_for(const std::vector<Rule>& rules, std::string_view path);

// `options`, overridden by what the rule sets.
FileOptions with_rule(FileOptions options, const Rule& rule);

// "stripe 64K, read-ahead 5M, small off".
std::string describe(const Rule& rule);
std::string describe(const FileOptions& options);

}  // namespace harl
