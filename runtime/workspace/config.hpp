// config.toml (docs/commands.md).
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "runtime/base/id.hpp"
#include "runtime/base/result.hpp"
#include "runtime/base/text.hpp"
#include "runtime/format/device_class.hpp"

namespace harl {

inline constexpr std::size_t kMaxConfigBytes = 256 * kKiB;

struct Config {
  Id id;
  std::vector<std::string> roots;    // absolute and canonical
  std::vector<std::string> inputs;   // likewise; their files are copied, and never placed
  std::vector<std::string> include;  // empty: everything
  std::vector<std::string> exclude;
  std::vector<Device> devices;  // the HDDs, then the SSDs
  std::optional<std::uint64_t> ssd_capacity;
  std::uint64_t buffer = 256 * kMiB;
  // Each node's own directory for copies, or empty. It may name variables; see local_directory().
  std::string local;
  std::optional<std::uint64_t> local_capacity;
  friend bool operator==(const Config&, const Config&) = default;
};

// `base` is the workspace's parent directory, where relative paths start.
Config default_config(const std::string& base);

// `name` is for messages.
Result<Config> parse_config(std::string_view bytes, std::string_view name, const std::string& base);
std::string format_config(const Config& config, const std::string& base);

// The value for Config::local. One that names variables is kept as it is.
Result<std::string> local_setting(const std::string& word, const std::string& base);

// This process's local directory, with $NAME and ${NAME} replaced. Empty if none is configured, or
// if one of its variables is not set.
std::string local_directory(const Config& config, const std::string& base);

// Refuses devices that repeat, that hold a root or an input, or that are too many.
Status check_config(const Config& config);

}  // namespace harl
