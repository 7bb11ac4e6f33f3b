#include <memory>

#include "cli/calibrate.hpp"
#include "cli/command.hpp"
#include "cli/copies.hpp"
#include "cli/doctor/new_directories.hpp"
#include "cli/doctor/one_node.hpp"
#include "cli/output.hpp"
#include "cli/sizes.hpp"
#include "runtime/base/files.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/paths.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl::cli {
namespace {

struct InitArguments {
  std::vector<std::string> roots, inputs, hdds, ssds, include, exclude;
  std::string ssd_capacity, buffer, local, local_capacity;
  bool no_calibrate = false;
};

Result<std::string> directory_argument(std::string_view option, const std::string& typed) {
  if (typed.empty()) return wrong_usage("a directory name is empty");
  std::string path = resolve_path(typed);
  HARL_TRY(doctor::refuse_list(option, typed, path));
  return path;
}

// An input is never made: a slip in its name would pass unseen.
Result<std::string> input_argument(const std::string& typed) {
  std::string path = HARL_TRY(directory_argument("--input", typed));
  const Result<FileStatus> status = status_at(path);
  if (status && S_ISDIR(status->st_mode)) return path;
  return wrong_usage(
      text("--input ", escape_name(typed), ": ",
           status ? "it is not a directory" : describe(Error{status.error().code, {}}),
           "; name the directory that holds the input files"));
}

// Settings that are not named keep their values, so a second `init` changes only what it names.
Result<Config> apply(const InitArguments& arguments, Config config, const std::string& directory) {
  if (!arguments.roots.empty()) config.roots.clear();
  for (const std::string& root : arguments.roots)
    config.roots.push_back(HARL_TRY(directory_argument("--root", root)));
  if (!arguments.inputs.empty()) config.inputs.clear();
  for (const std::string& input : arguments.inputs)
    config.inputs.push_back(HARL_TRY(input_argument(input)));
  if (!arguments.local.empty()) {
    const Result<std::string> local = local_setting(arguments.local, working_directory());
    if (!local) return wrong_usage("--local: " + local.error().message);
    config.local = *local;
  }
  if (!arguments.local_capacity.empty()) {
    if (config.local.empty()) return wrong_usage("--local-capacity goes with --local DIR");
    config.local_capacity = HARL_TRY(size_argument("--local-capacity", arguments.local_capacity));
  }
  if (!arguments.include.empty()) config.include = arguments.include;
  if (!arguments.exclude.empty()) config.exclude = arguments.exclude;
  if (!arguments.hdds.empty() || !arguments.ssds.empty()) config.devices.clear();
  for (const auto& hdd : arguments.hdds) {
    std::string path = HARL_TRY(directory_argument("--hdd", hdd));
    config.devices.push_back({std::move(path), DeviceClass::hdd});
  }
  for (const auto& ssd : arguments.ssds) {
    std::string path = HARL_TRY(directory_argument("--ssd", ssd));
    config.devices.push_back({std::move(path), DeviceClass::ssd});
  }
  if (config.devices.empty()) {
    config.devices = {{resolve_path("devices/hdd0", directory), DeviceClass::hdd},
                      {resolve_path("devices/ssd0", directory), DeviceClass::ssd}};
  }
  if (!arguments.ssd_capacity.empty()) {
    config.ssd_capacity = HARL_TRY(size_argument("--ssd-capacity", arguments.ssd_capacity));
  }
  if (!arguments.buffer.empty())
    config.buffer = HARL_TRY(size_argument("--buffer", arguments.buffer));
  if (const Status sound = check_config(config); !sound) return wrong_usage(sound.error().message);
  const std::string base = parent_of(directory);
  if (!parse_config(format_config(config, base), "", base)) {
    return wrong_usage("config.toml cannot hold a name that is empty or is not UTF-8");
  }
  return config;
}

Status init(const InitArguments& arguments) {
  const std::string here = working_directory();
  if (here.empty()) return fail(ENOENT, "the working directory is gone");
  const std::string_view named = environment("HARL_DIR");
  const std::string directory =
      named.empty() ? join_path(here, ".harl") : locate_workspace(here, named).directory;

  const Workspace old = HARL_TRY(Workspace::open(directory));
  Config config = HARL_TRY(apply(arguments, old.config(), directory));
  if (config.id == default_config(old.base()).id) config.id = Id::random();
  const Workspace workspace(directory, config);

  const bool devices_named = !arguments.hdds.empty() || !arguments.ssds.empty();
  std::vector<std::string> chosen = config.roots;
  if (devices_named) {
    for (const Device& device : config.devices) chosen.push_back(device.path);
  }
  const std::vector<doctor::NewDirectory> made = doctor::find_new_directories(chosen);
  for (const std::string& root : config.roots) HARL_TRY(make_directories(root));
  // Marking a device that the user did not name now could bless an unmounted one.
  if (devices_named || old.config().devices.empty()) {
    for (const Device& device : config.devices) HARL_TRY(prepare_device(device.path));
  }
  HARL_TRY(workspace.create());
  if (config != old.config()) HARL_TRY(workspace.save_config());
  // No command would find the copies in a former local directory.
  if (!old.local().empty() && old.local() != workspace.local())
    HARL_TRY(remove_copies({old.shelves().front()}));
  warn_of_missing_units(workspace);
  fit_copies(workspace);

  std::vector<std::vector<std::string>> rows;
  rows.reserve(workspace.tops().size() + config.devices.size() + 1);
  for (const std::string& root : config.roots) rows.push_back({"root", escape_name(root)});
  for (const std::string& input : config.inputs) rows.push_back({"input", escape_name(input)});
  for (std::size_t i = 0; i < config.devices.size(); ++i) {
    rows.push_back({device_label(config.devices, i), escape_name(config.devices[i].path)});
  }
  if (!config.local.empty()) rows.push_back({"local", escape_name(config.local)});
  print(text("Workspace ", escape_name(directory), "\n", format_table(rows)));
  if (is_within(config.devices[0].path, directory) && config.local.empty()) {
    print("These devices share one disk, so expect no gain. Name real ones with --hdd and --ssd.");
  }
  for (const std::string& root : config.roots) {
    if (workspace.is_input(root))
      print(text(escape_name(root), " is a root and an input, so no file in it is placed."));
  }
  for (const doctor::NewDirectory& one : made) doctor::announce(one);
  for (const std::string& fault : find_faults_for_copies(workspace)) complain(fault);
  const std::vector<std::string> refusals = doctor::find_refusals(workspace);
  for (const std::string& refusal : refusals) doctor::warn_of_refusal(refusal);
  if (arguments.no_calibrate || !refusals.empty()) return {};
  // Otherwise the first job that plans would wait for it, and disturb it.
  if (const Result<Profiles> profiles = ensure_profiles(workspace, true); !profiles)
    complain(text("the devices' speed is not known yet: ", describe(profiles.error())));
  return {};
}

}  // namespace

Command init_command() {
  const auto a = std::make_shared<InitArguments>();
  return {
      "init",
      "Make a workspace here, or change its settings",
      {{"--root", &a->roots, "Trace and place files under DIR (default: here)", "DIR"},
       {"--input", &a->inputs, "Also trace the files under DIR, and copy those that gain", "DIR"},
       {"--hdd", &a->hdds, "A directory on a hard disk; repeat for each disk", "DIR"},
       {"--ssd", &a->ssds, "A directory on an SSD; repeat for each SSD", "DIR"},
       {"--ssd-capacity", &a->ssd_capacity, "The most to store on all SSDs together", "SIZE"},
       {"--local", &a->local, "A directory that each node has for itself, for copies", "DIR"},
       {"--local-capacity", &a->local_capacity, "The most to store there on each node", "SIZE"},
       {"--buffer", &a->buffer, "Memory for buffering on each node; 0 turns it off", "SIZE"},
       {"--include", &a->include, "Manage only files that match", "GLOB"},
       {"--exclude", &a->exclude, "Leave files that match alone", "GLOB"},
       {"--no-calibrate", &a->no_calibrate, "Leave measuring new devices to the first plan"}},
      [a] { return init(*a); }};
}

}  // namespace harl::cli
