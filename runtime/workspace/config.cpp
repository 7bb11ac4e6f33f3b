#include "runtime/workspace/config.hpp"

// Without exceptions, which call malloc, and without assertions, which bad input can trip.
#undef TOML_SHARED_LIB  // pkg-config's flags ask for the library
#undef TOML_HEADER_ONLY
#define TOML_HEADER_ONLY 1
#define TOML_EXCEPTIONS 0
#define TOML_ENABLE_FORMATTERS 0
#define TOML_FLOAT_CHARCONV 1  // or else it would use streams, and so locales
#define TOML_ASSERT(condition) static_cast<void>(0)
#undef NDEBUG
#include <toml++/toml.h>

#include <algorithm>
#include <array>

#include "runtime/base/checksum.hpp"
#include "runtime/base/files.hpp"
#include "runtime/layout/layout.hpp"
#include "runtime/workspace/doubtful_sizes.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kConfigVersion = 1;
constexpr std::size_t kMaxDotsInLine = 1000;

using Words = std::vector<std::string>;

struct Setting {
  std::string_view key;
  std::string_view help;
  bool is_list;
  Status (*take)(Config&, const std::string& word, const std::string& base);
  Words (*give)(const Config&, const std::string& base);
  std::string_view example = {};  // shown in a comment while it has no value
  bool is_size = false;
};

template <Words Config::*member>
constexpr Setting directories(std::string_view key, std::string_view help,
                              std::string_view example = {}) {
  return {key,
          help,
          true,
          [](Config& config, const std::string& word, const std::string& base) -> Status {
            (config.*member).push_back(resolve_path(word, base));
            return {};
          },
          [](const Config& config, const std::string& base) {
            Words words;
            for (const auto& path : config.*member) words.push_back(relative_path(path, base));
            return words;
          },
          example};
}

template <DeviceClass kind>
constexpr Setting devices(std::string_view key, std::string_view help) {
  return {key, help, true,
          [](Config& config, const std::string& word, const std::string& base) -> Status {
            config.devices.push_back({resolve_path(word, base), kind});
            return {};
          },
          [](const Config& config, const std::string& base) {
            Words words;
            for (const Device& device : config.devices) {
              if (device.kind == kind) words.push_back(relative_path(device.path, base));
            }
            return words;
          }};
}

template <Words Config::*member>
constexpr Setting globs(std::string_view key, std::string_view help) {
  return {key, help, true,
          [](Config& config, const std::string& word, const std::string&) -> Status {
            (config.*member).push_back(word);
            return {};
          },
          [](const Config& config, const std::string&) { return config.*member; }};
}

template <auto member>
constexpr Setting size(std::string_view key, std::string_view help) {
  return {key,
          help,
          false,
          [](Config& config, const std::string& word, const std::string&) {
            return parse_size(word).map([&](std::uint64_t bytes) { config.*member = bytes; });
          },
          [](const Config& config, const std::string&) {
            const std::optional<std::uint64_t> bytes = config.*member;
            if (!bytes) return Words{};
            const std::string size = exact_size(*bytes);
            return Words{doubt_about_size("", size, kLeastLikelyAmount) ? size + "B" : size};
          },
          R"("100G")",
          true};
}

constexpr std::array kSettings = {
    Setting{"id", "Names this workspace on its devices. Leave it as it is.", false,
            [](Config& config, const std::string& word, const std::string&) -> Status {
              const auto id = Id::parse(trim(word));
              if (!id) return fail(EINVAL, "it must be 32 hexadecimal digits");
              config.id = *id;
              return {};
            },
            [](const Config& config, const std::string&) { return Words{config.id.hex()}; }},
    directories<&Config::roots>("roots", "Files under these directories are traced and placed."),
    directories<&Config::inputs>("inputs", "Files under these are traced and copied, never placed.",
                                 R"(["/data"])"),
    globs<&Config::include>("include", "If not empty, only files that match one of these globs."),
    globs<&Config::exclude>("exclude", "Files that match one of these globs are left alone."),
    devices<DeviceClass::hdd>("hdd", "One directory on each hard disk."),
    devices<DeviceClass::ssd>("ssd", "One directory on each SSD."),
    size<&Config::ssd_capacity>("ssd_capacity", "The most to store on all SSDs together."),
    size<&Config::buffer>("buffer", "Memory for buffering on each node; 0 turns it off."),
    Setting{"local", "A directory that each node has for itself, for copies; $NAME is a variable.",
            false,
            [](Config& config, const std::string& word, const std::string& base) -> Status {
              config.local = HARL_TRY(local_setting(word, base));
              return {};
            },
            [](const Config& config, const std::string& base) {
              return config.local.empty() ? Words{} : Words{relative_path(config.local, base)};
            },
            R"("$TMPDIR/harl-$USER")"},
    size<&Config::local_capacity>("local_capacity", "The most to store there, on each node."),
};

std::string plain_key(const toml::key& key) {
  std::string name = lower_case(key.str());
  std::replace(name.begin(), name.end(), '-', '_');
  return name;
}

// toml++ 3.3 has undefined behaviour when it asks whether a letter from U+00A1 to U+0499 is white
// space. So it is shown all two-byte characters moved up by U+F000, into the private use area.
std::string shift_letters(std::string_view source) {
  std::string out;
  for (std::size_t i = 0; i < source.size(); ++i) {
    const auto lead = static_cast<unsigned char>(source[i]);
    if (lead >= 0xc2 && lead <= 0xdf && source.substr(i, 2) != "\u00a0")
      out += {'\xef', static_cast<char>(lead - 0x40)};
    else
      out += source[i];
  }
  return out;
}

std::string unshift_letters(std::string_view words) {
  std::string out;
  for (std::size_t i = 0; i < words.size(); ++i) {
    const int second = static_cast<unsigned char>(words[i]) == 0xef && i + 1 < words.size()
                           ? static_cast<unsigned char>(words[i + 1])
                           : 0;
    const bool shifted = second >= 0x82 && second <= 0x9f;
    out += shifted ? static_cast<char>(second + 0x40) : words[i];
    if (shifted) ++i;
  }
  return out;
}

Status take_value(const Setting& setting, const toml::node& node, Config& config,
                  const std::string& base) {
  if (const auto* word = node.as_string()) {
    if (word->get().empty() || word->get().find('\0') != std::string::npos) {
      return fail(EINVAL, "a value is empty or holds a zero byte");
    }
    return setting.take(config, unshift_letters(word->get()), base);
  }
  if (const auto* number = node.as_integer(); number != nullptr && !setting.is_list) {
    return setting.take(config, text(number->get()), base);
  }
  if (const auto* list = node.as_array(); list != nullptr && setting.is_list) {
    for (const toml::node& item : *list) HARL_TRY(take_value(setting, item, config, base));
    return {};
  }
  return fail(EINVAL, setting.is_list ? R"(write a list, like ["a", "b"])"
                                      : "write one value, in double quotes");
}

Status take_setting(const std::string& key, const toml::node& node, Config& config,
                    const std::string& base) {
  std::vector<std::string_view> keys = {"version"};
  for (const Setting& setting : kSettings) {
    keys.push_back(setting.key);
    if (setting.key != key) continue;
    const Status taken = take_value(setting, node, config, base);
    return taken ? taken : fail(EINVAL, text(key, ": ", taken.error().message));
  }
  return fail(EINVAL, text("unknown key \"", escape_name(key), "\"; ", suggest(key, keys)));
}

// toml++ recurses once for each part of a dotted key.
bool has_too_many_dots(std::string_view source) {
  std::size_t dots = 0;
  for (const char c : source) {
    dots = c == '\n' ? 0 : dots + (c == '.' ? 1 : 0);
    if (dots > kMaxDotsInLine) return true;
  }
  return false;
}

// TOML refuses bytes that are not UTF-8 even in a comment, where they do no harm.
std::string without_comment_lines(std::string_view source) {
  std::string out;
  while (!source.empty()) {
    const std::string_view line = take_until(source, '\n');
    out.append(trim(line).starts_with('#') ? "" : line).append("\n");
  }
  return out;
}

std::string toml_string(std::string_view word) {
  std::string out = "\"";
  for (const char c : word) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < ' ' || byte == 0x7f) {
      out += text("\\u", to_hex(byte).substr(12));
    } else {
      if (c == '"' || c == '\\') out += '\\';
      out += c;
    }
  }
  return out + '"';
}

// Replaces $NAME and ${NAME}. Nothing if a name is malformed, or its value is empty.
std::optional<std::string> with_variables(std::string_view rest,
                                          std::string_view (*value_of)(std::string_view)) {
  const auto is_in_name = [](unsigned char c) { return c == '_' || std::isalnum(c) != 0; };
  std::string out;
  for (std::size_t at = rest.find('$'); at != std::string_view::npos; at = rest.find('$')) {
    out += rest.substr(0, at);
    const bool is_braced = rest.substr(at).starts_with("${");
    rest.remove_prefix(at + (is_braced ? 2 : 1));
    const std::string_view name(rest.begin(), std::ranges::find_if_not(rest, is_in_name));
    rest.remove_prefix(name.size());
    if (name.empty() || value_of(name).empty() || (is_braced && !rest.starts_with('}')))
      return std::nullopt;
    out += value_of(name);
    if (is_braced) rest.remove_prefix(1);
  }
  return out.append(rest);
}

Status check_holds_no_files(const Config& config, const std::string& directory,
                            std::string_view kind) {
  for (const Words* list : {&config.roots, &config.inputs}) {
    for (const std::string& top : *list) {
      if (!is_within(top, directory)) continue;
      return fail(EINVAL, text(kind, " ", escape_name(directory), " holds the ",
                               list == &config.roots ? "root " : "input ", escape_name(top),
                               "; give the ", kind, " a directory of its own"));
    }
  }
  return {};
}

}  // namespace

Config default_config(const std::string& base) {
  Config config;
  config.id = {checksum(base), checksum(base + '/')};
  config.roots = {base};
  return config;
}

Status check_config(const Config& config) {
  if (config.devices.size() > kMaxDevices) {
    return fail(EINVAL, text("there are more than ", kMaxDevices, " devices"));
  }
  for (const Device& device : config.devices) {
    const std::string name = escape_name(device.path);
    for (const Device& other : config.devices) {
      if (&other != &device && other.path == device.path) {
        return fail(EINVAL, text("device ", name, " is named twice"));
      }
    }
    HARL_TRY(check_holds_no_files(config, device.path, "device"));
    if (device.path == config.local)
      return fail(EINVAL, text(name, " is both a device and the local directory; choose one"));
  }
  return check_holds_no_files(config, config.local, "local directory");
}

Result<std::string> local_setting(const std::string& word, const std::string& base) {
  if (word.find('$') == std::string::npos) return resolve_path(word, base);
  if (with_variables(word, [](std::string_view name) { return name; })) return word;
  return fail(EINVAL,
              text("\"", escape_name(word), "\" has a $ that is neither $NAME nor ${NAME}"));
}

std::string local_directory(const Config& config, const std::string& base) {
  if (config.local.find('$') == std::string::npos) return config.local;
  const std::optional<std::string> path = with_variables(config.local, environment);
  return path ? resolve_path(*path, base) : "";
}

Result<Config> parse_config(std::string_view bytes, std::string_view name,
                            const std::string& base) {
  const auto refuse = [&](const toml::source_region& where, std::string_view why) {
    return fail(EINVAL, text(name, ", line ", where.begin.line, ": ", unshift_letters(why)));
  };
  if (bytes.size() > kMaxConfigBytes) return fail(EFBIG, text(name, " is too large for a config"));
  const std::string source = without_comment_lines(decode_text(bytes));
  if (has_too_many_dots(source)) return fail(EINVAL, text(name, " has too long a line; split it"));
  const toml::parse_result parsed = toml::parse(shift_letters(source));
  if (!parsed) {
    return refuse(
        parsed.error().source(),
        text(parsed.error().description(), "; write key = \"value\", and save the file as UTF-8"));
  }
  for (const auto& [key, node] : parsed.table()) {
    if (plain_key(key) != "version") continue;
    const std::uint64_t version =
        node.value_or(parse_number(node.value_or(std::string_view())).value_or(0));
    if (version < 1) return refuse(key.source(), text("write version = ", kConfigVersion));
    if (version > kConfigVersion) {
      return fail(ENOTSUP, text(name, " has version ", version,
                                ", newer than this HARL reads; upgrade HARL"));
    }
  }
  Config config = default_config(base);
  config.roots.clear();
  Words seen;
  for (const auto& [key, node] : parsed.table()) {
    const std::string plain = plain_key(key);
    if (std::count(seen.begin(), seen.end(), plain) > 0) {
      return refuse(key.source(), text(plain, " is set twice"));
    }
    seen.push_back(plain);
    if (plain == "version") continue;
    const Status taken = take_setting(plain, node, config, base);
    if (!taken) return refuse(key.source(), taken.error().message);
  }
  if (config.roots.empty()) config.roots = {base};
  std::stable_partition(config.devices.begin(), config.devices.end(),
                        [](const Device& device) { return device.kind == DeviceClass::hdd; });
  if (const Status sound = check_config(config); !sound) {
    return fail(EINVAL, text(name, ": ", sound.error().message));
  }
  return config;
}

std::vector<std::string> doubts_about_config(const std::string& path, const Config& config) {
  const auto is_tiny = [](std::uint64_t bytes) { return bytes > 0 && bytes < kLeastLikelyAmount; };
  if (!is_tiny(config.buffer) && !is_tiny(config.ssd_capacity.value_or(0)) &&
      !is_tiny(config.local_capacity.value_or(0))) {
    return {};
  }
  const std::string source =
      without_comment_lines(decode_text(read_file(path, kMaxConfigBytes).value_or("")));
  if (has_too_many_dots(source)) return {};
  const toml::parse_result parsed = toml::parse(shift_letters(source));
  if (!parsed) return {};
  Words doubts;
  for (const auto& [key, node] : parsed.table()) {
    const auto* setting = std::ranges::find(kSettings, plain_key(key), &Setting::key);
    if (setting == kSettings.end() || !setting->is_size) continue;
    const std::string value =
        node.is_integer() ? text(node.value_or(std::int64_t{0})) : node.value_or(std::string());
    if (const auto doubt = doubt_about_size(text(setting->key, " ="), value, kLeastLikelyAmount))
      doubts.push_back(text(escape_name(path), ", line ", key.source().begin.line, ": ", *doubt));
  }
  return doubts;
}

std::string format_config(const Config& config, const std::string& base) {
  std::string out = text("# A HARL workspace. Relative paths start at its parent directory.\n",
                         "version = ", kConfigVersion, "\n");
  for (const Setting& setting : kSettings) {
    std::string value;
    for (const std::string& word : setting.give(config, base)) {
      value += text(value.empty() ? "" : ", ", toml_string(word));
    }
    out += text("\n# ", setting.help, "\n");
    out += value.empty() && !setting.example.empty()
               ? text("# ", setting.key, " = ", setting.example, "\n")
               : text(setting.key, " = ", setting.is_list ? text("[", value, "]") : value, "\n");
  }
  return out;
}

}  // namespace harl
