// Layouts set by hand with `harl set`.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "runtime/layout/layout.hpp"
#include "runtime/store/device.hpp"

namespace harl {

// Bytes of each round on every device of a class. With both 0 the file stays plain.
struct Stripes {
  std::uint64_t hdd = 0;
  std::uint64_t ssd = 0;
  friend bool operator==(const Stripes&, const Stripes&) = default;
};

struct Rule {
  std::string path;  // absolute: a file, or a directory for everything under it
  Stripes stripes;
  friend bool operator==(const Rule&, const Rule&) = default;
};

// "64K", or "hdd=32K,ssd=160K", in which a class that is left out gets nothing.
Result<Stripes> parse_stripes(std::string_view words);
std::string format_stripes(const Stripes& stripes);

// None if the stripes give no device a byte.
std::optional<Layout> striped_layout(const Stripes& stripes, const std::vector<Device>& devices);

// The rule for the path itself or for its nearest directory, or null.
const Rule* nearest_rule(const std::vector<Rule>& rules, std::string_view path);

}  // namespace harl
