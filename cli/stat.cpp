#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/copies.hpp"
#include "cli/moving.hpp"
#include "cli/output.hpp"
#include "runtime/check/inventory.hpp"
#include "runtime/workspace/coverage.hpp"

namespace harl::cli {
namespace {

using nlohmann::json;

struct StatArguments {
  std::vector<std::string> files;
  bool json = false;
};

struct Share {
  std::uint64_t bytes = 0;
  std::uint64_t allocated = 0;
  std::uint64_t spilled = 0;  // of its bytes, those that an SSD had no room for
};

Result<std::vector<Share>> shares_of(PlacedFile& file, std::uint64_t size) {
  std::vector<Share> shares(file.record().placement.devices.size());
  const Backing::Survey survey = HARL_TRY(file.backing().survey());
  for (const auto& entry : survey.entries) {
    const PartMap& map = file.backing().map();
    const auto held_below = [&](std::uint64_t packed) {
      return std::clamp(map.bytes_below(entry.file->part, packed), entry.file->begin(),
                        entry.file->end());
    };
    std::uint64_t bytes = 0;
    for (const Range& packed : file.backing().layout().remap().pack({0, size})) {
      const Range held{held_below(packed.offset),
                       held_below(packed.end()) - held_below(packed.offset)};
      bytes += held.length;
      for (const Range& unused : map.unused(entry.file->part, held.end())) {
        bytes -= std::clamp(unused.end(), held.offset, held.end()) -
                 std::clamp(unused.offset, held.offset, held.end());
      }
    }
    Share& share = shares[entry.file->device];
    share.bytes += bytes;
    share.allocated += static_cast<std::uint64_t>(entry.status.st_blocks) * 512;
    if (entry.file->spill) share.spilled += bytes;
  }
  return shares;
}

json options_json(const FileOptions& options) {
  return {{"segment", options.segment}, {"small_limit", options.small_limit}};
}

// Returns the file's JSON, and prints its text unless `as_json`.
Result<json> stat_file(const std::string& path, bool as_json) {
  if (struct stat status{}; ::stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode))
    return fail(EISDIR, text("it is a directory; name its files, as in `harl stat ",
                             shown_path(path), "/*`"));
  const UniqueFd fd = HARL_TRY(open_logical(path));
  const auto file = HARL_TRY(attach(fd.get()));
  const std::uint64_t size =
      file ? HARL_TRY(file->size().survey(fd.get())).summary.size
           : static_cast<std::uint64_t>(HARL_TRY(stat_of(fd.get(), path)).st_size);
  json fields = {{"path", escape_name(path)}, {"placed", file != nullptr}, {"size", size}};
  const std::string heading =
      text(shown_path(path), ": ", format_size(size), " (", size, " bytes), ");
  if (!file) {
    std::optional<Placement> placement;
    std::optional<CopyContents> copy;
    if (const Result<Workspace> workspace = Workspace::find()) {
      if (const auto coverage = Coverage::load(*workspace); coverage && workspace->manages(path))
        placement = coverage->placement_for(path);
      copy = contents_of_copy(*workspace, path);
    }
    if (placement) fields["options"] = options_json(placement->options);
    fields["copied_bytes"] = copy ? copy->filled : 0;
    if (copy) fields["copy_layout"] = layout_json(copy->layout);
    if (as_json) return fields;
    print(text(heading, "a plain file", placement ? "; " + describe(placement->options) : ""));
    if (copy) {
      print(text("  its copy holds ", format_size(copy->filled), "\n",
                 format_layout(copy->layout, copy->devices)));
    }
    return fields;
  }
  const Placement& placement = file->record().placement;
  const std::vector<Share> shares = HARL_TRY(shares_of(*file, size));
  fields["policy"] = placement.policy;
  const Handle handle = file->state().pointer().handle;
  const FileOptions options = options_of(handle);
  fields["handle"] = {
      {"version", handle.version}, {"options", handle.options}, {"parameters", handle.parameters}};
  fields["options"] = options_json(options);
  fields["copy"] = file->is_copy();
  fields["layout"] = layout_json(placement.layout);
  json& devices = fields["devices"] = devices_json(placement.devices);
  std::vector<std::vector<std::string>> rows = {{"device", "holds", "directory"}};
  for (std::size_t i = 0; i < shares.size(); ++i) {
    devices[i]["bytes"] = shares[i].bytes;
    devices[i]["allocated_bytes"] = shares[i].allocated;
    devices[i]["spilled_bytes"] = shares[i].spilled;
    rows.push_back(
        {device_label(placement.devices, i),
         format_size(shares[i].bytes) +
             (shares[i].spilled > 0 ? text(" (", format_size(shares[i].spilled), " spilled)") : ""),
         escape_name(placement.devices[i].path)});
  }
  if (as_json) return fields;
  print(text(heading, "placed by ",
             placement.policy == "set" ? "hand" : "policy " + placement.policy));
  if (file->is_copy())
    print(text("  a copy of the pointer ", escape_name(file->state().copy().site.path)));
  print(text("  handle version ", handle.version, ": ", describe(options)));
  print(format_layout(placement.layout, placement.devices));
  print(format_table(rows));
  return fields;
}

Status stat_files(const StatArguments& arguments) {
  json files = json::array();
  Status all = for_each_file(arguments.files, [&](const std::string& path) -> Status {
    const Result<json> fields = stat_file(path, arguments.json);
    if (fields) {
      files.push_back(*fields);
      return {};
    }
    files.push_back(
        {{"path", escape_name(path)}, {"error", escape_name(describe(fields.error()))}});
    return Failure(fields.error());
  });
  if (arguments.json && files.size() > 1) print_json({{"files", files}});
  if (arguments.json && files.size() == 1 && all) print_json(files.front());
  return all;
}

}  // namespace

Command stat_command() {
  const auto a = std::make_shared<StatArguments>();
  return {"stat",
          "Show whether files are placed, and their bytes on each device",
          {{"FILE", &a->files, "Placed or plain; name as many as you like", "", true},
           json_option(a->json)},
          [a] { return stat_files(*a); }};
}

}  // namespace harl::cli
