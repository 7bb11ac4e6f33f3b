#include <memory>

#include "cli/command.hpp"
#include "cli/moving.hpp"
#include "cli/output.hpp"
#include "cli/rule_changes.hpp"
#include "cli/sizes.hpp"
#include "runtime/base/files.hpp"
#include "runtime/check/inventory.hpp"
#include "runtime/mover/mover.hpp"
#include "runtime/workspace/documents.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

struct SetArguments {
  std::string path, stripe, read_ahead, small;
  bool plain = false;
  bool clear = false;
};

Status check_managed(const Workspace& workspace, const std::string& path) {
  struct stat status {};
  const bool is_directory = ::stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode);
  bool managed = workspace.manages(example_of(path));
  for (const std::string& root : workspace.tops()) {
    // A name that is not there yet may become a directory, whose files pass globs that it fails.
    const bool may_hold_files =
        is_directory || (status.st_mode == 0 && !workspace.config().include.empty());
    managed = managed || (may_hold_files && (is_within(path, root) || is_within(root, path)));
  }
  if (managed) return {};
  return fail(EINVAL, text(escape_name(path), " is outside the roots or is excluded; see ",
                           escape_name(workspace.config_path())));
}

// "on", "off" or a size of at most `most`.
Result<std::optional<std::uint64_t>> parse_switch(std::string_view flag, const std::string& words,
                                                  std::uint64_t usual, std::uint64_t most) {
  if (words.empty()) return std::nullopt;
  if (lower_case(words) == "on") return usual;
  if (lower_case(words) == "off") return 0;
  const Result<std::uint64_t> size = parse_size(words);
  if (size && *size <= most) return size_argument(flag, words, kLeastLikelyPiece);
  return wrong_usage(text(flag, " takes on, off or a size of at most ", exact_size(most),
                          ", not \"", escape_name(words), "\""));
}

// Placed files carry their options in their handles, where running jobs see the change.
Status change_handles(const Workspace& workspace, const std::string& path,
                      const std::vector<Rule>& rules) {
  std::vector<std::string> files = list_placed(workspace);
  std::erase_if(files, [&](const std::string& file) { return !covers(path, file); });
  return for_each_file(files, [&](const std::string& file) -> Status {
    const UniqueFd fd = HARL_TRY(open_logical(file));
    const std::optional<Pointer> pointer = HARL_TRY(read_pointer(fd.get()));
    return pointer ? change_options(fd.get(),
                                    with_rule(options_of(pointer->handle), rules_for(rules, file)))
                   : Status();
  });
}

Status set(const SetArguments& arguments) {
  const bool options = !arguments.read_ahead.empty() || !arguments.small.empty();
  const int layouts = int{!arguments.stripe.empty()} + int{arguments.plain} + int{arguments.clear};
  if (layouts > 1 || (layouts == 0 && !options) ||
      (options && (arguments.plain || arguments.clear))) {
    return wrong_usage("give --plain, --clear, or any of --stripe, --read-ahead and --small");
  }
  Rule change;
  change.segment =
      HARL_TRY(parse_switch("--read-ahead", arguments.read_ahead, 4 * kMiB, 16 * kMiB));
  change.small_limit = HARL_TRY(parse_switch("--small", arguments.small, kMiB, 64 * kMiB));
  if (arguments.plain) change.stripes = Stripes();
  if (!arguments.stripe.empty()) {
    const Result<Stripes> stripes = parse_stripes(arguments.stripe);
    if (!stripes) return wrong_usage(text("--stripe: ", stripes.error().message));
    change.stripes = *stripes;
    for (std::string_view rest = arguments.stripe; !rest.empty();) {
      const std::string_view part = take_until(rest, ',');
      warn_of_missing_unit("--stripe", part.substr(part.find('=') + 1), kLeastLikelyPiece);
    }
  }
  const Workspace workspace = HARL_TRY(Workspace::find());
  const std::string path = resolve_path(arguments.path);
  if (arguments.clear) return clear_rule(workspace, path);

  HARL_TRY(check_managed(workspace, path));
  const std::vector<Device>& devices = workspace.config().devices;
  if (!arguments.plain && devices.empty()) {
    return fail(ENODEV, "the workspace has no devices; run `harl init --hdd DIR --ssd DIR`");
  }
  if (!arguments.stripe.empty() && !striped_layout(change.stripes.value_or(Stripes()), devices)) {
    return wrong_usage(text("--stripe ", arguments.stripe, " puts nothing on any of the devices"));
  }
  change.path = path;
  const std::vector<Rule> rules = HARL_TRY(merge_rules(workspace, {change}));
  return options ? change_handles(workspace, path, rules) : Status();
}

}  // namespace

Command set_command() {
  const auto a = std::make_shared<SetArguments>();
  return {"set",
          "Set a layout or options by hand, for a file or a directory",
          {{"PATH", &a->path,
            "A file, a directory or a family such as 'out.*.h5'; it need not exist yet", "", true},
           {"--stripe", &a->stripe, "64K on every device, or hdd=32K,ssd=160K", "STRIPE"},
           {"--read-ahead", &a->read_ahead, "on, off, or the size of a segment (on: 4M)", "SWITCH"},
           {"--small", &a->small, "on, off, or the size up to which files stay plain (on: 1M)",
            "SWITCH"},
           {"--plain", &a->plain, "Do not place these files"},
           {"--clear", &a->clear, "Remove the path's rule"}},
          [a] { return set(*a); }};
}

}  // namespace harl::cli
