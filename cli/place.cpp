#include <memory>

#include "cli/command.hpp"
#include "cli/copying.hpp"
#include "cli/moving.hpp"
#include "cli/output.hpp"
#include "runtime/check/inventory.hpp"
#include "runtime/workspace/coverage.hpp"

namespace harl::cli {
namespace {

struct PlaceArguments {
  std::vector<std::string> files;
  bool copy = false;
  bool json = false;
};

Failure uncovered(const Workspace& workspace, const Coverage& coverage, const std::string& path) {
  if (!workspace.manages(path)) {
    return fail(EINVAL, text("it is outside the roots or is excluded; see ",
                             escape_name(workspace.config_path())));
  }
  const Cover cover = coverage.cover_of(path);
  if (cover.is_input)
    return fail(EINVAL, "it is an input, and those are never placed; use `harl place --copy`");
  if (cover.rule.stripes) return fail(EINVAL, "a rule keeps it plain; see `harl status`");
  if (const PlanEntry* entry = cover.entry; entry != nullptr && entry->family == cover.family) {
    return fail(EINVAL,
                text("the plan keeps it plain (", entry->reason, "); `harl set` overrides that"));
  }
  return fail(EINVAL, "no layout covers it; trace a run and use `harl plan`, or use `harl set`");
}

Status place_files(const PlaceArguments& arguments) {
  const Workspace workspace = HARL_TRY(Workspace::find());
  if (arguments.copy) return copy_files(workspace, arguments.files, arguments.json);
  HARL_TRY(workspace.check_devices());
  const Coverage coverage = HARL_TRY(Coverage::load(workspace));
  std::vector<std::string> paths = arguments.files;
  if (paths.empty()) {
    const std::vector<Unlisted> unlisted =
        walk_roots(workspace, [&](const std::string& path, const struct stat& /*status*/) {
          if (workspace.manages(path) && coverage.placement_for(path)) paths.push_back(path);
        });
    for (const Unlisted& directory : unlisted) complain(directory.error.message);
    std::sort(paths.begin(), paths.end());
    if (paths.empty() && !arguments.json) {
      print(
          "nothing to move: no file has a layout; trace a run and use `harl plan`, or use `harl "
          "set`");
      return {};
    }
  }
  return move_files(paths, "placed", arguments.json, [&](const std::string& path) -> Result<bool> {
    HARL_TRY(open_logical(path));
    Cover cover = coverage.cover_of(path);
    // A family of small files has no layout, but one of them may have outgrown that.
    if (cover.entry != nullptr && !cover.entry->layout && !cover.rule.small_limit)
      cover.rule.small_limit = cover.entry->options.small_limit;
    const std::optional<Placement> placement =
        workspace.manages(path) ? coverage.placement_for(cover) : std::nullopt;
    if (!placement) return uncovered(workspace, coverage, path);
    // With the small-file option, a plain file under the cap is where it belongs.
    if (struct stat status{};
        ::stat(path.c_str(), &status) == 0 && !may_be_pointer(status) &&
        placement->options.small_limit > 0 &&
        static_cast<std::uint64_t>(status.st_size) <= placement->options.small_limit) {
      return false;
    }
    Result<bool> moved = lay_out(workspace, path, *placement);
    if (!moved && moved.error().code == ENOEXEC && arguments.files.empty()) return false;
    return moved;
  });
}

}  // namespace

Command place_command() {
  const auto a = std::make_shared<PlaceArguments>();
  return {"place",
          "Move files onto the devices, by their planned or set layouts",
          {{"FILE", &a->files, "Without any, every file that has a layout"},
           {"--copy", &a->copy, "Leave the files plain, and make their copies now"},
           json_option(a->json)},
          [a] { return place_files(*a); }};
}

}  // namespace harl::cli
