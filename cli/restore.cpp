#include <memory>

#include "cli/command.hpp"
#include "cli/moving.hpp"
#include "runtime/check/inventory.hpp"

namespace harl::cli {
namespace {

struct Arguments {
  std::vector<std::string> files;
  bool all = false;
  bool json = false;
};

Status restore_files(const Arguments& arguments) {
  if (arguments.all != arguments.files.empty()) return wrong_usage("name the files, or give --all");
  std::vector<std::string> paths = arguments.files;
  if (arguments.all) paths = list_placed(HARL_TRY(Workspace::find()));
  // Copies of a pointer go first, while the original still holds their data.
  std::stable_partition(paths.begin(), paths.end(), [](const std::string& path) {
    const auto file = open_logical(path).and_then(
        [](const UniqueFd& fd) { return PlacedFile::attach(fd.get()); });
    return file && *file && (*file)->is_copy();
  });
  return move_files(paths, "restored", arguments.json, &make_plain);
}

}  // namespace

Command restore_command() {
  const auto a = std::make_shared<Arguments>();
  return {"restore",
          "Turn placed files back into plain ones",
          {{"FILE", &a->files, "Needs only the file and its device directories"},
           {"--all", &a->all, "Every placed file under the roots"},
           json_option(a->json)},
          [a] { return restore_files(*a); }};
}

}  // namespace harl::cli
