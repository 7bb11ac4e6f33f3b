#include <fcntl.h>
#include <sys/file.h>

#include <memory>

#include "cli/command.hpp"
#include "cli/output.hpp"
#include "runtime/base/files.hpp"
#include "runtime/workspace/documents.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

struct Arguments {
  std::string path, stripe;
  bool plain = false;
  bool clear = false;
};

Status check_managed(const Workspace& workspace, const std::string& path) {
  struct stat status {};
  const bool is_directory = ::stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode);
  bool managed = workspace.manages(path);
  for (const std::string& root : workspace.config().roots) {
    // A name that is not there yet may become a directory, whose files pass globs that it fails.
    const bool may_hold_files =
        is_directory || (status.st_mode == 0 && !workspace.config().include.empty());
    managed = managed || (may_hold_files && (is_within(path, root) || is_within(root, path)));
  }
  if (managed) return {};
  return fail(EINVAL, text(escape_name(path), " is outside the roots or is excluded; see ",
                           escape_name(workspace.config_path())));
}

// Replaces the path's rule, or removes it.
Status change_rule(const Workspace& workspace, const std::string& path,
                   const std::optional<Stripes>& stripes) {
  const UniqueFd lock =
      HARL_TRY(open_file(workspace.directory() + "/rules.lock", O_RDWR | O_CREAT));
  retry_interrupted([&] { return ::flock(lock.get(), LOCK_EX); });
  std::vector<Rule> rules = HARL_TRY(load_rules(workspace));
  const auto removed = std::erase_if(rules, [&](const Rule& rule) { return rule.path == path; });
  if (stripes) {
    rules.push_back({path, *stripes});
  } else if (removed == 0) {
    return fail(ENOENT,
                text(shown_path(path), " has no rule of its own; `harl status` lists them"));
  }
  return save_rules(workspace, rules);
}

Status set(const Arguments& arguments) {
  if (int{!arguments.stripe.empty()} + int{arguments.plain} + int{arguments.clear} != 1) {
    return wrong_usage("give one of --stripe, --plain and --clear");
  }
  const Result<Stripes> stripes =
      arguments.stripe.empty() ? Stripes() : parse_stripes(arguments.stripe);
  if (!stripes) return wrong_usage(text("--stripe: ", stripes.error().message));
  const Workspace workspace = HARL_TRY(Workspace::find());
  const std::string path = resolve_path(arguments.path);
  if (arguments.clear) return change_rule(workspace, path, std::nullopt);

  HARL_TRY(check_managed(workspace, path));
  const std::vector<Device>& devices = workspace.config().devices;
  if (!arguments.plain && devices.empty()) {
    return fail(ENODEV, "the workspace has no devices; run `harl init --hdd DIR --ssd DIR`");
  }
  if (!arguments.plain && !striped_layout(*stripes, devices)) {
    return wrong_usage(text("--stripe ", arguments.stripe, " puts nothing on any of the devices"));
  }
  return change_rule(workspace, path, *stripes);
}

}  // namespace

Command set_command() {
  const auto a = std::make_shared<Arguments>();
  return {"set",
          "Set a layout by hand, for a file or for new files under a directory",
          {{"PATH", &a->path, "A file or a directory; it need not exist yet", "", true},
           {"--stripe", &a->stripe, "64K on every device, or hdd=32K,ssd=160K", "STRIPE"},
           {"--plain", &a->plain, "Do not place these files"},
           {"--clear", &a->clear, "Remove the path's rule"}},
          [a] { return set(*a); }};
}

}  // namespace harl::cli
