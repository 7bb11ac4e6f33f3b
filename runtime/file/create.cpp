#include "runtime/file/create.hpp"

#include <unistd.h>

#include "runtime/base/log.hpp"
#include "runtime/device/deletions.hpp"
#include "runtime/device/fitness.hpp"
#include "runtime/file/attach.hpp"
#include "runtime/file/pieces.hpp"

namespace harl {
namespace {

// Drawn many at a time, to save system calls. A forked child draws its own.
Id next_random_id() {
  static constinit std::mutex mutex;
  static constinit std::array<Id, 16> drawn;
  static constinit std::size_t left = 0;
  static constinit std::uint64_t drawn_by = 0;
  const std::uint64_t me = process_number();
  const std::lock_guard lock(mutex);
  if (std::exchange(drawn_by, me) != me || left == 0) {
    Id::randomise(drawn);
    left = drawn.size();
  }
  return drawn[--left];
}

Result<RecordContents> first_contents(const LogicalFile& logical, const Placement& placement,
                                      Phase phase, const Inheritance& inheritance) {
  if (placement.devices.size() < placement.layout.device_count() ||
      placement.devices.size() > kMaxDevices)
    return fail(EINVAL, "the layout names a device that is not configured; run `harl plan`");
  RecordContents contents{
      {}, {new_file_id(placement.workspace, next_random_id()), placement, {}, inheritance.r2f}};
  for (const Device& device : placement.devices)
    contents.record.device_ids.push_back(HARL_TRY(known_device_id(device.path)));
  State& state = contents.state;
  const Origin origin = origin_of(logical);
  state.phase = phase;
  state.owners[0] = origin.inode;
  state.site = origin.site;
  const bool keeps_maker = placement.maker.inode.number == 0 && inheritance.from != nullptr;
  state.maker = keeps_maker ? inheritance.from->state().copy().maker : placement.maker;
  state.generation = state.oldest_generation = clock_ns(CLOCK_REALTIME);
  state.oldest_writer = process_number();
  const PartMap map(placement, inheritance.r2f);
  if (map.parts().size() > kMaxParts)
    return fail(EINVAL, "the layout needs too many backing files");
  for (const PartMap::Part& part : map.parts()) {
    const bool rationed = placement.ssd_capacity && part.kind != PartMap::Kind::size_mark &&
                          placement.devices[part.device].kind == DeviceClass::ssd;
    state.parts.push_back({rationed ? 0 : kMaxOffset, false, {}});
  }
  return contents;
}

// fsck removes a record that is empty and has no user, for it cannot tell whether its maker lives.
// It keeps users out while it does, so a record that is still there once we are one will stay.
Status write_record(const Folder& folder, const Id& file, std::string_view bytes,
                    const Permissions& permissions, User& user) {
  const std::string name = record_name(file);
  for (;;) {
    const RecordFile record = HARL_TRY(RecordFile::create(folder, name, permissions));
    user.leave(true);
    HARL_TRY(user.enter(record.path()));
    HARL_TRY(user.take_lock(record));
    if (::access(record.path().c_str(), F_OK) == 0 || errno != ENOENT) return record.write(bytes);
  }
}

// Other machines could remember that a piece is missing, and other users could not make one.
bool may_start_narrow(const Placement& placement, const Permissions& permissions, uid_t number,
                      uid_t me) {
  return last_file_was_small.load() && !others_may_write(permissions) && !placement.ssd_capacity &&
         placement.layout.remap().empty() && placement.options.segment == 0 &&
         std::ranges::none_of(placement.devices, [&](const Device& device) {
           return Folder(device.path, number, me).file_system().remote;
         });
}

Status make_backing_files(PlacedFile& file, const Permissions& permissions,
                          const Inheritance& inheritance) {
  Backing& backing = file.backing();
  std::vector<Backing::File*> fresh;
  for (Backing::File* part : backing.files()) {
    const auto link = inheritance.links.find(part->part);
    if (link == inheritance.links.end()) {
      fresh.push_back(part);
      continue;
    }
    const Folder folder = HARL_TRY(backing.folder(part->device));
    const std::string existing =
        folder.path(inheritance.from->backing().file(link->second, false).name());
    if (::link(existing.c_str(), folder.path(part->name()).c_str()) != 0)
      return fail_errno("link", part->path());
  }
  return backing.create(fresh, permissions);
}

Result<std::shared_ptr<PlacedFile>> create(const LogicalFile& logical, const Placement& placement,
                                           Handle handle, Phase phase, bool just_made,
                                           const Inheritance& inheritance) {
  const uid_t me = effective_user();
  if (logical.status.st_uid != me && me != 0) return fail(EPERM, "only its owner can place it");
  Permissions permissions = Permissions::of(logical.fd, logical.status);
  if (has_writer_who_cannot_read(permissions))
    return fail(EPERM, "some users may write it but not read it; give them both rights or neither");
  permissions.fits_umask =
      just_made && permissions.acl.empty() && (logical.status.st_mode & 0666) == permissions.mode;
  const uid_t number = outer_number(permissions.owner);
  RecordContents contents = HARL_TRY(first_contents(logical, placement, phase, inheritance));
  for (const Device& device : placement.devices) {
    const Folder folder(device.path, number, me);
    HARL_TRY(folder.check_locks());
    HARL_TRY(judge_device(logical.file_system(), placement.maker.site.path, folder.file_system(),
                          device.path));
    // It would pass for the deletion of the new data too.
    if (!just_made) ::unlink(deletion_note(folder, logical.status.inode(), logical.path).c_str());
  }
  const Id id = contents.record.file;
  const bool narrow = just_made && may_start_narrow(placement, permissions, number, me);
  if (narrow) contents.state.width = Width::narrow;
  const std::string bytes = format_state(contents.state) + format_record(contents.record);
  if (bytes.size() > kMaxRecordSize) return fail(EFBIG, "the layout is too large for a record");

  // The record goes to the first device with room, and its spare to the next.
  const FileKey key = phase == Phase::draft ? FileKey::of(id) : FileKey::of(logical.status);
  auto user = std::make_unique<User>(key, id);
  const std::vector<std::uint32_t> homes = contents.record.homes();
  const auto folder_of = [&](std::uint32_t device) {
    return Folder(placement.devices[device].path, number, me);
  };
  auto home = homes.begin();
  for (;; ++home) {
    const Status written = write_record(folder_of(*home), id, bytes, permissions, *user);
    if (written) break;
    static_cast<void>(folder_of(*home).remove(record_name(id)));
    if (!is_full(written.error()) || home + 1 == homes.end()) return Failure(written.error());
  }
  for (auto next = home + 1; !narrow && next != homes.end(); ++next) {
    if (write_spare(folder_of(*next), contents.state, contents.record, permissions)) break;
  }

  Control& control = user->control();
  control.cache.wrote(bytes, true);
  const Pointer pointer{id,
                        number,
                        contents.record.device_ids[*home],
                        placement.devices[*home].path,
                        with_options(std::move(handle), placement.options),
                        contents.state.generation};
  auto file = std::make_shared<PlacedFile>(
      FileState::Found{pointer, folder_of(*home), std::move(contents.state), std::move(user),
                       Standing::owner, control.epoch.load(), control.switches.load()},
      std::move(contents.record), DeviceFinder({}, number, me, false), logical);
  if (const Status made = make_backing_files(*file, permissions, inheritance); !made) {
    log::best_effort(remove_pieces(file->backing(), file->state().home()));
    file->state().note_freed();
    return Failure(made.error());
  }
  return file;
}

}  // namespace

Result<std::shared_ptr<PlacedFile>> create_empty(const LogicalFile& logical,
                                                 const Placement& placement, bool just_made) {
  std::shared_ptr<PlacedFile> file =
      HARL_TRY(create(logical, placement, {}, Phase::writing, just_made, {}));
  file->state().with_user([](User& user) { user.begin_writing(); });
  Control& control = file->state().control();
  control.writing.store(true);
  control.unrested.store(true);
  control.mtime_set_at.store(tick_ns());
  remember(file, FileKey::of(logical.status));
  return file;
}

Result<std::shared_ptr<PlacedFile>> create_draft(const LogicalFile& logical,
                                                 const Placement& placement, const Handle& handle,
                                                 const Inheritance& inheritance) {
  return create(logical, placement, handle, Phase::draft, false, inheritance);
}

}  // namespace harl
