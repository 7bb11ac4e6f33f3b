#include "runtime/file/backing.hpp"

#include "runtime/base/clock.hpp"
#include "runtime/dispatch/workers.hpp"

namespace harl {

std::uint64_t Backing::Survey::Entry::length() const {
  const std::uint64_t held = std::min(static_cast<std::uint64_t>(status.st_size), file->end());
  return held > file->begin() ? held : 0;
}

timespec Backing::Survey::latest(timespec stat::*which) const {
  timespec time = entries.front().status.*which;
  for (const Entry& entry : entries) time = std::max(time, entry.status.*which, earlier);
  return time;
}

Backing::Backing(Record record, DeviceFinder finder, std::string subfolder)
    : record_(std::move(record)),
      finder_(std::move(finder)),
      subfolder_(std::move(subfolder)),
      map_(record_.placement, record_.r2f),
      parts_(map_.parts().size()),
      devices_(record_.device_ids.size()) {
  for (std::uint32_t part = 0; part < parts_.size(); ++part) {
    if (!map_.parts()[part].used) continue;
    parts_[part].files[0].emplace(*this, part, false);
    parts_[part].files[1].emplace(*this, part, true);
  }
}

const Folder* Backing::found(std::uint32_t device) const {
  const Found& found = devices_[device];
  return found.known.load(std::memory_order_acquire) ? &*found.folder : nullptr;
}

const Folder& Backing::note_found(std::uint32_t device, const Folder& folder) {
  const std::lock_guard lock(mutex_);
  Found& found = devices_[device];
  if (!found.folder) found.folder = folder;
  found.known.store(true, std::memory_order_release);
  return *found.folder;
}

Result<Folder> Backing::folder(std::uint32_t device) {
  if (const Folder* known = found(device)) return *known;
  return note_found(device, HARL_TRY(finder_.locate(recorded(device))));
}

Status Backing::search(std::uint32_t device, FunctionRef<Status(const Folder&)> look) {
  note_found(device, HARL_TRY(finder_.search(recorded(device), look)));
  return {};
}

Folder Backing::presumed(std::uint32_t device) const {
  const Folder* known = found(device);
  return known != nullptr ? *known : finder_.as_recorded(recorded(device));
}

bool Backing::is_remote() {
  if (remote_.load() < 0) {
    bool any = false;
    for (std::uint32_t device = 0; device < devices_.size(); ++device)
      any = any || presumed(device).file_system().remote;
    remote_.store(any ? 1 : 0);
  }
  return remote_.load() == 1;
}

bool Backing::follow(const State& state, bool resting) {
  bool moved = false;
  for (std::size_t i = 0; i < parts_.size(); ++i) {
    const PartState& saved = state.parts[i];
    const std::uint64_t cut = saved.spilled ? saved.quota : kMaxOffset;
    parts_[i].quota.store(saved.quota);
    moved |= parts_[i].cut.exchange(cut) != cut;
    parts_[i].synced[0].store(saved.synced[0]);
    parts_[i].synced[1].store(saved.synced[1]);
  }
  narrow_.store(state.width != Width::full);
  resting_lengths_.store(resting ? state.summary.lengths : 0);
  return moved;
}

std::vector<Backing::File*> Backing::files() {
  std::vector<File*> used;
  used.reserve(parts_.size());
  const bool narrow = is_narrow();
  for (std::uint32_t part = 0; part < parts_.size(); ++part) {
    if (!parts_[part].files[0] || (narrow && part != map_.locate(0).device)) continue;
    used.push_back(&file(part, false));
    if (spilled(part)) used.push_back(&file(part, true));
  }
  return used;
}

Status Backing::on_each(FunctionRef<Status(File&)> job) {
  const std::vector<File*> used = files();
  std::vector<Status> results(used.size());
  run_together(used.size(), [&](std::size_t i) { results[i] = job(*used[i]); });
  for (std::size_t i = 0; i < used.size(); ++i) {
    // Short of descriptors, the jobs take turns.
    if (!results[i] && results[i].error().code == EMFILE) results[i] = job(*used[i]);
    HARL_TRY(results[i]);
  }
  return {};
}

// Whatever fails here fails again, and is reported, when the file is used.
void Backing::open_together(std::span<File* const> closed) {
  if (closed.size() < 2 || is_remote()) return;
  std::vector<HeldFd::Opened> opened;
  for (File* file : closed) {
    Result<UniqueFd> fd = file->open(Access::read);
    if (!fd) break;
    opened.push_back({file->fds_.data(), std::move(*fd)});
  }
  HeldFd::adopt(opened);
}

void Backing::close_descriptors() {
  std::vector<HeldFd*> holders;
  for (File* file : files()) {
    for (HeldFd& fd : file->fds_) {
      if (fd.pin_if_open()) holders.push_back(&fd);
    }
  }
  HeldFd::close(holders);
}

Status Backing::send_writes() {
  return is_remote() ? on_each([](File& file) { return file.send_writes(); }) : Status();
}

void Backing::expire(bool on_open) {
  if (!is_remote()) return;
  for (File* file : files()) file->expire(on_open);
}

Status Backing::create(std::span<File* const> wanted, const Permissions& permissions) {
  const auto make = [&](File& file) -> Result<UniqueFd> {
    const Folder place = HARL_TRY(folder(file.device));
    Result<UniqueFd> fd = place.create(file.name(), permissions);
    if (fd || fd.error().code != EEXIST) return fd;
    HARL_TRY(place.remove(file.name()));
    return place.create(file.name(), permissions);
  };
  std::vector<Result<UniqueFd>> made(wanted.size());
  const bool at_once = is_remote();
  if (at_once) run_together(wanted.size(), [&](std::size_t i) { made[i] = make(*wanted[i]); });
  std::vector<HeldFd::Opened> opened;
  for (std::size_t i = 0; i < wanted.size(); ++i) {
    if (!at_once) made[i] = make(*wanted[i]);
    if (!made[i] && made[i].error().code == EMFILE) {
      opened.clear();  // they are opened again when they are used
      made[i] = make(*wanted[i]);
    }
    HeldFd* const holder = &wanted[i]->holder(Access::write);
    HeldFd::close({&holder, 1});
    opened.push_back({holder, HARL_TRY(std::move(made[i]))});
  }
  HeldFd::adopt(opened);
  return {};
}

Result<bool> Backing::mark_size(std::uint64_t size, bool sure) {
  if (!map_.size_mark()) return true;
  File& mark = file(*map_.size_mark(), false);
  // There a mark that was confirmed later would undo another node's truncation.
  const bool asks = mark.file_system().has_coherent_client;
  if (asks) mark.expire(false);
  const bool exact = asks || !mark.file_system().may_be_stale();
  if ((exact || !sure) && HARL_TRY(mark.length()) >= size) return exact;
  HARL_TRY(mark.extend_in_turn(size));
  return true;
}

std::uint64_t Backing::least_size(const State& state) const {
  std::uint64_t size = state.summary.size;
  for (std::uint32_t part = 0; part < state.parts.size(); ++part) {
    for (const std::uint64_t length : state.parts[part].synced)
      size = std::max(size, map_.size_for(part, length));
  }
  return size;
}

Result<Backing::Survey> Backing::survey(bool may_open) {
  Survey survey;
  Summary& sum = survey.summary;
  const std::uint64_t resting_lengths = resting_lengths_.load();
  for (File* file : files()) {
    const std::uint64_t synced = parts_[file->part].synced[file->spill ? 1 : 0].load();
    const Survey::Entry entry{file, HARL_TRY(file->status(may_open))};
    if (entry.length() < synced) survey.shrunken = file;
    sum.size = std::max(sum.size, map_.size_for(file->part, entry.length()));
    sum.blocks += static_cast<std::uint64_t>(entry.status.st_blocks);
    sum.lengths += entry.length();
    sum.changed_ns = std::max(sum.changed_ns, nanoseconds(entry.status.st_ctim));
    survey.entries.push_back(entry);
  }
  survey.below_summary = sum.lengths < resting_lengths;
  return survey;
}

std::optional<std::size_t> Backing::turn_of(std::uint32_t device) const {
  if (record_.placement.devices[device].kind != DeviceClass::hdd) return std::nullopt;
  return Turns::index_of(record_.device_ids[device]);
}

std::shared_ptr<Turns> Backing::turns() {
  const std::lock_guard lock(mutex_);
  if (!turns_) turns_ = Turns::join();
  return *turns_;
}

void Backing::leave_turns() {
  const std::lock_guard lock(mutex_);
  turns_.reset();
}

}  // namespace harl
