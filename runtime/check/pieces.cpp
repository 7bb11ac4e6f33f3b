// Whether a file's pieces on the devices are all there and sound.
#include <unistd.h>

#include "runtime/check/examination.hpp"
#include "runtime/check/repairs.hpp"

namespace harl {
namespace {

using Kind = Problem::Kind;

std::optional<Folder> folder_on(const Workspace& workspace, const Id& marker, uid_t owner) {
  for (const Device& device : workspace.config().devices) {
    if (identify_device(device.path) == marker) return Folder(device.path, owner);
  }
  return std::nullopt;
}

bool spill_left_bytes(const Holding& holding, const State& state) {
  for (std::uint32_t device = 0; device < state.parts.size(); ++device) {
    const PartState& part = state.parts[device];
    const Stored::Entry* entry =
        holding.stored.find(backing_name(holding.id, device, !part.spilled));
    if (entry != nullptr && (!part.spilled || entry->size > part.grant)) return true;
  }
  return false;
}

// A rebuild takes from the copy the layout, and where each spill begins.
bool would_rebuild(const Stored::Entry& entry, const RecordFile::Contents& contents) {
  const auto copy = RecordFile::open(entry.folder, entry.name).and_then(&RecordFile::load);
  const auto same_cut = [](const PartState& a, const PartState& b) {
    return a.spilled == b.spilled && (!a.spilled || a.grant == b.grant);
  };
  return copy && copy->record.file == contents.record.file &&
         std::equal(copy->state.parts.begin(), copy->state.parts.end(),
                    contents.state.parts.begin(), contents.state.parts.end(), same_cut);
}

void examine_record_copy(Examination& exam, const Holding& holding,
                         const RecordFile::Contents& contents, const Pointer& pointer,
                         const std::string& path) {
  const Stored::Entry* entry = holding.stored.find(record_copy_name(holding.id));
  if (entry != nullptr && would_rebuild(*entry, contents)) return;
  std::optional<Folder> folder;
  if (entry != nullptr) folder = entry->folder;
  // A record that is not on its first choice found that device full, and so may its copy have.
  const Record& record = contents.record;
  const std::vector<std::uint32_t> homes = record.homes();
  if (!folder && homes.size() > 1 && record.device_ids[homes[0]] == pointer.home_id) {
    folder = folder_on(exam.workspace, record.device_ids[homes[1]], pointer.owner);
  }
  if (!folder) return;
  exam.add({Kind::damaged_record, path,
            "the spare copy of its record is gone, damaged or out of date", 0,
            [pointer, folder = *folder, &workspace = exam.workspace] {
              return repair::copy_record(pointer, folder, workspace);
            }});
}

// Where a piece cannot be given the file's group, it is kept to the owner instead.
bool permissions_differ(const Holding& holding, const struct stat& file) {
  const auto& entries = holding.stored.entries;
  return std::any_of(entries.begin(), entries.end(), [&](const Stored::Entry& entry) {
    const mode_t wanted = (file.st_mode & 0666) | 0600;
    if (entry.folder.owner() != file.st_uid || entry.name == usage_name(holding.id)) return false;
    if (entry.group == file.st_gid) return (entry.mode & 0777) != wanted;
    return (entry.mode & 077) != 0;
  });
}

}  // namespace

void examine_pieces(Examination& exam, const Holding& holding, const RecordFile::Contents& contents,
                    const Pointer& pointer, const std::string& path) {
  const Workspace& workspace = exam.workspace;
  const State& state = contents.state;
  struct stat status {};
  if (::stat(path.c_str(), &status) != 0) return;
  const bool idle = !holding.record.in_use;
  if (idle &&
      (state.moving || state.unlinking || state.unlinked || status.st_size != kPointerSize)) {
    exam.add({Kind::interrupted, path, "a process was killed while it changed the file", 0,
              [path] { return repair::settle(path); }});
    if (state.unlinked) return;  // the last user to leave would free the data
  }
  if (!exam.complete) return;
  const auto size = repair::open_by_record(pointer, workspace).and_then([](const auto& file) {
    return file->size(-1);
  });
  if (!size) {
    return exam.add(
        {Kind::lost_data, path,
         text(without_remedy(size.error()),
              "; put that file back, or use --repair --accept-loss to read zeros there"),
         0, [pointer, &workspace] { return repair::accept_loss(pointer, workspace); }});
  }
  if (!idle) return;
  if (spill_left_bytes(holding, state)) {
    exam.add({Kind::interrupted, path, "a process was killed while the file spilled", 0,
              [pointer, &workspace] { return repair::tidy_spill(pointer, workspace); }});
  }
  examine_record_copy(exam, holding, contents, pointer, path);
  if (permissions_differ(holding, status)) {
    exam.add({Kind::wrong_permissions, path,
              "its mode or group has changed, and its pieces have not followed", 0,
              [path] { return repair::follow_permissions(path); }});
  }
}

void examine_damaged_record(Examination& exam, const Holding& holding, const Error& damage) {
  const Stored& stored = holding.stored;
  const Stored::Entry& first = stored.entries.front();
  const Stored::Entry* entry = stored.find(record_name(holding.id));
  const bool named = !holding.pointers.empty();
  const std::string where = named ? holding.pointers.front().path : first.folder.path(first.name);
  if (damage.code == ENOTSUP) return exam.add({Kind::damaged_record, where, describe(damage)});
  const bool unfinished = !named && entry != nullptr && stored.entries.size() == 1;
  if ((unfinished && holding.record.in_use) || ((unfinished || entry == nullptr) && !exam.complete))
    return;
  const auto discard = [id = holding.id, stored] { return repair::discard(id, stored); };
  if (unfinished)
    return exam.add(leftover(where, "its creation was killed", stored.bytes, discard));
  if (!holding.record.contents) {
    const std::string detail = text(without_remedy(damage), ", and there is no copy of it");
    if (named) return exam.add({Kind::damaged_record, where, detail});
    return exam.add({Kind::orphan,
                     where,
                     detail + "; `harl gc --force` frees the pieces",
                     stored.bytes,
                     {},
                     discard});
  }
  const RecordFile::Contents& contents = *holding.record.contents;
  const Id marker = named ? holding.pointers.front().sound()->home_id
                          : contents.record.device_ids[contents.record.homes().front()];
  const std::optional<Folder> home =
      entry != nullptr ? entry->folder : folder_on(exam.workspace, marker, first.folder.owner());
  if (!home) {
    return exam.add(
        {Kind::damaged_record, where, "the device that holds its record is not in this workspace"});
  }
  exam.add(
      {Kind::damaged_record, where, without_remedy(damage), stored.bytes,
       [home = *home, stored, contents] { return repair::rebuild_record(home, stored, contents); },
       named ? nullptr : std::function<Status()>(discard)});
}

}  // namespace harl
