#include "cli/calibrate.hpp"

#include <unistd.h>

#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/output.hpp"
#include "runtime/calibrate/calibrate.hpp"
#include "runtime/calibrate/disk.hpp"
#include "runtime/device/file_system.hpp"
#include "runtime/workspace/documents.hpp"

namespace harl::cli {
namespace {

Result<Profiles> complete(const Workspace& workspace, Profiles known, bool show_progress) {
  const std::vector<Device>& devices = workspace.config().devices;
  if (devices.empty()) {
    return fail(ENODEV, "the workspace has no devices; run `harl init --hdd DIR --ssd DIR`");
  }
  const auto find = [&](const Device& device) {
    return std::ranges::find(known.devices, device, &DeviceProfile::device);
  };
  const std::vector<std::string>& roots = workspace.config().roots;
  const std::string root = roots.empty() ? "" : roots.front();
  std::vector<Device> unknown = devices;
  std::erase_if(unknown, [&](const Device& device) { return find(device) != known.devices.end(); });
  if (!unknown.empty()) {
    Progress progress("calibrating", show_progress);
    CalibrationOptions options;
    options.progress = [&](double done) { progress.update(done); };
    options.root = root;
    const Profiles measured = HARL_TRY(calibrate(unknown, options));
    known.devices.insert(known.devices.end(), measured.devices.begin(), measured.devices.end());
    known.root = measured.root;
  }
  Profiles profiles;
  if (known.root && known.root->device.path == root) profiles.root = known.root;
  for (const Device& device : devices) profiles.devices.push_back(*find(device));
  if (!unknown.empty()) HARL_TRY(save_profiles(workspace, profiles));
  return profiles;
}

nlohmann::json speed_json(const Speed& speed) {
  return {{"startup_min", speed.startup_min},
          {"startup_max", speed.startup_max},
          {"startup_sequential", speed.startup_sequential},
          {"transit", speed.transit},
          {"bytes_per_second", speed.bytes_per_second}};
}

std::string rate_of(const Speed& speed) {
  return format_fixed(speed.bytes_per_second / 1e6, 0) + " MB/s";
}

std::string startup_of(const Speed& speed) {
  return text(format_fixed(speed.startup_min * 1e3, 2), " to ",
              format_fixed(speed.startup_max * 1e3, 2), " ms");
}

Status run(bool json) {
  const Workspace workspace = HARL_TRY(Workspace::find());
  const std::vector<Device>& devices = workspace.config().devices;
  const Profiles profiles = HARL_TRY(complete(workspace, {}, true));

  nlohmann::json out = {{"devices", devices_json(devices)}, {"root", nullptr}};
  std::vector<std::vector<std::string>> rows{
      {"device", "read", "read startup", "write", "write startup", "page cache", "path"}};
  const auto add = [&](const std::string& label, const DeviceProfile& profile, nlohmann::json& to) {
    const auto& [device, read, write, cached] = profile;
    to["path"] = escape_name(device.path);
    to["read"] = speed_json(read);
    to["write"] = speed_json(write);
    to["cached"] = cached;
    rows.push_back({label, rate_of(read), startup_of(read), rate_of(write), startup_of(write),
                    cached ? "yes" : "no", shown_path(device.path)});
  };
  for (std::size_t i = 0; i < devices.size(); ++i)
    add(device_label(devices, i), profiles.devices[i], out["devices"][i]);
  if (profiles.root) add("root", *profiles.root, out["root"]);
  json ? print_json(out) : print(format_table(rows, ""));
  return {};
}

Result<std::vector<std::uint32_t>> shared_disks(const std::vector<Device>& devices) {
  std::vector<std::string> names;
  std::vector<std::uint32_t> firsts;
  for (const Device& device : devices) {
    const Disk disk = HARL_TRY(disk_of(device.path));
    names.push_back(disk.local ? disk.name : "at " + device.path);
    firsts.push_back(
        static_cast<std::uint32_t>(std::ranges::find(names, names.back()) - names.begin()));
  }
  return firsts;
}

}  // namespace

Result<Profiles> ensure_profiles(const Workspace& workspace, bool show_progress) {
  return complete(workspace, HARL_TRY(load_profiles(workspace)), show_progress);
}

Result<planner::Options> planning_options(const Workspace& workspace, bool show_progress) {
  HARL_TRY(workspace.check_devices());
  planner::Options options;
  const Profiles profiles = HARL_TRY(ensure_profiles(workspace, show_progress));
  options.profiles = profiles.devices;
  options.root = profiles.root;
  options.disks = HARL_TRY(shared_disks(workspace.config().devices));
  options.ssd_capacity = workspace.config().ssd_capacity;
  const auto is_own = [](const Device& device) { return !FileSystem::at(device.path).remote; };
  if (std::ranges::all_of(workspace.config().devices, is_own))
    options.page_cache = static_cast<std::uint64_t>(sysconf(_SC_PHYS_PAGES) * getpagesize() / 4);
  options.buffer = workspace.config().buffer;
  options.copies_are_local = !workspace.config().local.empty();
  return options;
}

Command calibrate_command() {
  const auto json = std::make_shared<bool>();
  return {"calibrate", "Measure each device's speed", {json_option(*json)}, [json] {
            return run(*json);
          }};
}

}  // namespace harl::cli
