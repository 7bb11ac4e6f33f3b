#include "cli/what_if.hpp"

#include <array>
#include <charconv>

#include "cli/calibrate.hpp"
#include "cli/output.hpp"
#include "cli/sizes.hpp"
#include "runtime/workspace/input.hpp"

namespace harl::cli {
namespace {

constexpr std::string_view kExample = "hdd:count=6,rate=150M,startup=4ms-12ms";
constexpr std::array<std::string_view, 8> kKeys = {"count",        "rate",         "startup",
                                                   "sequential",   "read_rate",    "write_rate",
                                                   "read_startup", "write_startup"};

// An HDD that goes on where it left off has no seek to make.
constexpr double kSequentialOnHdd = 200e-6;

Result<double> parse_seconds(std::string_view words) {
  double value = 0;
  const auto parsed = std::from_chars(words.data(), words.data() + words.size(), value);
  const std::string_view unit = trim({parsed.ptr, words.data() + words.size()});
  const double scale = unit == "s" ? 1 : unit == "ms" ? 1e-3 : unit == "us" ? 1e-6 : 0;
  if (parsed.ec == std::errc() && value >= 0 && value < 1e9 && (scale > 0 || words == "0")) {
    return value * scale;
  }
  return fail(EINVAL,
              text("\"", escape_name(words), "\" is not a time; write it like 8ms or 90us"));
}

using Fields = std::map<std::string, std::string, std::less<>>;

Result<Speed> speed_in(const Fields& fields, std::string_view operation, DeviceClass kind) {
  const auto field = [&](std::string_view key) -> Result<std::string_view> {
    auto found = fields.find(text(operation, "_", key));
    if (found == fields.end()) found = fields.find(key);
    if (found != fields.end()) return found->second;
    return fail(EINVAL, text("it has no ", key, "; write it like ", kExample));
  };
  Speed speed;
  std::string_view rate = HARL_TRY(field("rate"));
  if (rate.ends_with("/s")) rate.remove_suffix(2);
  speed.bytes_per_second = static_cast<double>(HARL_TRY(parse_size(rate)));
  if (speed.bytes_per_second < 1024) return fail(EINVAL, "give the rate a unit, as in 150M");
  const std::string_view startup = HARL_TRY(field("startup"));
  const std::size_t dash = startup.find('-', 1);
  speed.startup_min = HARL_TRY(parse_seconds(trim(startup.substr(0, dash))));
  speed.startup_max = HARL_TRY(parse_seconds(trim(startup.substr(dash + 1))));
  if (speed.startup_min > speed.startup_max) return fail(EINVAL, "put the shorter startup first");
  speed.startup_sequential =
      kind == DeviceClass::hdd ? std::min(speed.startup_min, kSequentialOnHdd) : speed.startup_min;
  if (const auto stated = field("sequential")) {
    speed.startup_sequential = HARL_TRY(parse_seconds(*stated));
  }
  return speed;
}

Status add_devices(std::string_view words, std::vector<DeviceProfile>& profiles) {
  const std::size_t colon = std::min(words.find(':'), words.size());
  const auto kind = parse_device_class(trim(words.substr(0, colon)));
  if (!kind) return fail(EINVAL, text("start with hdd or ssd, as in ", kExample));
  Fields fields = {{"count", "1"}};
  for (std::string_view rest = words.substr(colon); !rest.empty();) {
    const std::string_view item = rest.substr(1, rest.find_first_of(",;", 1) - 1);
    rest.remove_prefix(item.size() + 1);
    if (trim(item).empty()) continue;
    const std::size_t equals = item.find('=');
    const std::string_view key = trim(item.substr(0, equals));
    if (std::ranges::find(kKeys, key) == kKeys.end()) {
      return fail(EINVAL,
                  text("there is no key \"", escape_name(key), "\"; ", suggest(key, kKeys)));
    }
    fields[std::string(key)] =
        equals == std::string_view::npos ? "" : trim(item.substr(equals + 1));
  }
  const auto count = parse_number(fields["count"]);
  if (!count || *count > kMaxDevices - profiles.size()) {
    return fail(EINVAL, text("the counts must be whole numbers, at most ", kMaxDevices, " in all"));
  }
  const Speed read = HARL_TRY(speed_in(fields, "read", *kind));
  const Speed write = HARL_TRY(speed_in(fields, "write", *kind));
  for (const auto& [key, value] : fields) {
    if (key.ends_with("rate"))
      warn_of_missing_unit("--device " + key, value.substr(0, value.find('/')), kLeastLikelyAmount);
  }
  profiles.insert(profiles.end(), *count, DeviceProfile{{"", *kind}, read, write});
  return {};
}

Result<std::vector<DeviceProfile>> stated_profiles(const std::vector<std::string>& devices) {
  std::vector<DeviceProfile> profiles;
  for (const std::string& words : devices) {
    if (const Status added = add_devices(lower_case(words), profiles); !added) {
      return wrong_usage(text("--device ", escape_name(words), ": ", added.error().message));
    }
  }
  if (profiles.empty()) return wrong_usage("every --device has a count of 0; state one at least");
  std::ranges::stable_sort(profiles, {}, [](const DeviceProfile& one) { return one.device.kind; });
  return profiles;
}

}  // namespace

Option WhatIf::device_option() {
  return {"--device", &devices,
          text("What if the devices were these, as in ", kExample, "; may be repeated"), "SPEC"};
}

Option WhatIf::capacity_option() {
  return {"--ssd-capacity", &ssd_capacity, "What if the SSDs together held this much", "SIZE"};
}

Result<planner::Options> options_for(const Workspace& workspace, const WhatIf& what_if,
                                     bool show_progress) {
  std::optional<std::uint64_t> capacity;
  if (!what_if.ssd_capacity.empty())
    capacity = HARL_TRY(size_argument("--ssd-capacity", what_if.ssd_capacity));
  planner::Options options;
  if (what_if.devices.empty()) {
    if (workspace.config().devices.empty()) {
      return fail(ENODEV,
                  "the workspace has no devices; run `harl init --hdd DIR --ssd DIR`, or describe "
                  "some, as in --device " +
                      std::string(kExample));
    }
    options = HARL_TRY(planning_options(workspace, show_progress));
  } else {
    options.profiles = HARL_TRY(stated_profiles(what_if.devices));
    options.buffer = workspace.config().buffer;
  }
  options.is_input = [&workspace](const std::string& family) { return workspace.is_input(family); };
  if (capacity) options.ssd_capacity = capacity;
  return options;
}

}  // namespace harl::cli
