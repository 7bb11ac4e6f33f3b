#include "runtime/file/space.hpp"

#include "runtime/base/copy.hpp"
#include "runtime/base/log.hpp"
#include "runtime/device/shelf_space.hpp"
#include "runtime/file/pieces.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kQuotaGrain = 64 * kKiB;

// Where the copies lie that share the file's devices.
Shelf shelf_beside(Backing& backing) {
  const Placement& placement = backing.record().placement;
  return {placement.devices, placement.workspace, placement.ssd_capacity, false,
          backing.presumed(0).user()};
}

}  // namespace

Result<Ledger> Space::open_ledger() {
  const Folder folder = HARL_TRY(backing_.folder(backing_.record().homes().front()));
  return Ledger::open(folder, backing_.record().placement.workspace);
}

void Space::borrow(std::uint64_t bytes, std::vector<std::uint32_t> shared_parts) {
  borrowed_ = bytes;
  shared_parts_ = std::move(shared_parts);
}

// How long the part must be allowed to get for a write of this range; 0 if it has the room.
std::uint64_t Space::room_needed(std::uint32_t part, std::uint64_t offset,
                                 std::uint64_t end) const {
  if (backing_.quota(part) == kMaxOffset || backing_.spilled(part)) return 0;
  const Range packed = backing_.layout().remap().hull({offset, end - offset});
  const std::uint64_t needed = backing_.map().bytes_below(part, packed.end());
  return needed > std::max(backing_.quota(part), backing_.map().bytes_below(part, packed.offset))
             ? needed
             : 0;
}

bool Space::has_room(std::uint64_t offset, std::uint64_t end) const {
  if (backing_.is_narrow()) return end <= backing_.map().locate(0).length;
  if (!backing_.record().placement.ssd_capacity) return true;
  for (std::uint32_t part = 0; part < backing_.part_count(); ++part) {
    if (room_needed(part, offset, end) > 0) return false;
  }
  return true;
}

Status Space::make_room(int fd, std::uint64_t offset, std::uint64_t end) {
  if (has_room(offset, end)) return {};
  return state_.locked(fd, [&]() -> Status {
    HARL_TRY(widen(state_, backing_, fd));
    for (std::uint32_t part = 0; part < backing_.part_count(); ++part) {
      const std::uint64_t needed = room_needed(part, offset, end);
      if (needed == 0) continue;
      HARL_TRY(raise_quota(part, needed));
      log::best_effort(yield_capacity(shelf_beside(backing_)));
      if (needed <= backing_.quota(part)) continue;
      if (!backing_.record().spill_device(backing_.file(part, false).device))
        return fail(ENOSPC, "the SSD capacity is used up and there is no HDD; raise ssd_capacity");
      HARL_TRY(state_.exclusively(fd, [&] { return spill(part, backing_.quota(part)); }));
    }
    return {};
  });
}

// Asks for more than is needed, so that a growing file asks seldom. Its last writer returns the
// rest.
Status Space::raise_quota(std::uint32_t part, std::uint64_t needed) {
  const Placement& placement = backing_.record().placement;
  const std::uint64_t planned = backing_.map().length_for(part, placement.expected_size);
  const std::uint64_t ahead = std::min(std::max(needed / 16, kQuotaGrain), kMaxOffset - 1 - needed);
  const std::uint64_t wanted = needed <= planned ? planned : needed + ahead;
  State state = state_.get();
  std::uint64_t& quota = state.parts[part].quota;
  Result<Ledger> ledger = open_ledger();
  if (!ledger && ledger.error().code == EACCES) {
    quota = wanted;  // another user's file: only its owner could spill it
    return state_.save(state);
  }
  if (!ledger) return is_full(ledger.error()) ? Status() : Failure(ledger.error());
  const std::uint64_t capacity =
      std::min(placement.ssd_capacity.value_or(kMaxOffset), kMaxOffset - borrowed_) + borrowed_;
  const std::uint64_t extra =
      std::min(wanted - quota, capacity - std::min(capacity, ledger->booked()));
  if (const Status charged = ledger->set(ledger->booked() + extra); !charged)
    return is_full(charged.error()) ? Status() : charged;
  quota += extra;
  return state_.save(state);
}

// From now on the part's bytes from `cut` lie on an HDD. Within exclusively().
Status Space::spill(std::uint32_t part, std::uint64_t cut) {
  if (std::ranges::count(shared_parts_, part) != 0)
    return fail(ENOSPC, "the SSDs have no room for the new layout");
  state_.control().reshapes.fetch_add(1);
  const Record& record = backing_.record();
  Backing::File& data = backing_.file(part, false);
  Backing::File* const overflow = &backing_.file(part, true);
  State state = state_.get();
  PartState& saved = state.parts[part];
  const std::uint64_t former_quota = saved.quota;
  const std::uint64_t end = std::min(HARL_TRY(data.length()), data.end());
  HARL_TRY(data.freshen(Fresh::data));
  HARL_TRY(data.with([&](int from) -> Status {
    if (!saved.spilled) HARL_TRY(backing_.create({&overflow, 1}, HARL_TRY(Permissions::of(from))));
    return overflow->with([&](int to) -> Status {
      HARL_TRY(
          copy_data(plain_source(from, data.path()), plain_sink(to, overflow->path()), cut, end));
      if (end > cut) HARL_TRY(overflow->extend_to(end));
      return sync_file(to, overflow->path());
    });
  }));
  HARL_TRY(sync_directory(HARL_TRY(backing_.folder(overflow->device)).path()));
  if (saved.synced[0] > cut) saved.synced = {cut, std::max(saved.synced[0], saved.synced[1])};
  saved.quota = cut;
  saved.spilled = true;
  HARL_TRY(state_.save(state));
  HARL_TRY(state_.record().sync());
  if (const std::optional<Folder> folder =
          find_spare(backing_, state_.home())) {  // a rebuild needs the cut
    const Result<RecordFile> spare = RecordFile::open(*folder, spare_name(record.file));
    if (spare && spare->write(format_state(state))) log::best_effort(spare->sync());
  }
  log::info(text(state.site.path, ": ", record.placement.devices[data.device].path,
                 " has no room; spilled to ", record.placement.devices[overflow->device].path));

  HARL_TRY(data.cut_to(cut));
  if (former_quota == cut || former_quota == kMaxOffset || !record.placement.ssd_capacity)
    return {};
  Result<Ledger> ledger = open_ledger();
  return ledger ? ledger->give_back(former_quota - cut) : Status();
}

Status Space::relieve(int fd, const Error& error, const Backing::File* full, std::uint64_t at) {
  if (!is_full(error) || full == nullptr) return Failure(error);
  if (yield_space(shelf_beside(backing_), full->device)) return {};
  if (full->spill || full->part == backing_.map().size_mark() ||
      !backing_.record().spill_device(full->device)) {
    return Failure(error);
  }
  return state_.exclusively(fd, [&]() -> Status {
    if (at >= full->end()) return {};  // another process has spilled it
    HARL_TRY(widen(state_, backing_, fd));
    if (state_.open_elsewhere()) {
      return fail(error.code, text(describe(error),
                                   "; it cannot spill while another node has the file "
                                   "open, so set ssd_capacity below the SSD's size"));
    }
    return spill(full->part, std::min(at, backing_.quota(full->part)) / kQuotaGrain * kQuotaGrain);
  });
}

Status Space::give_back(bool all) {
  if (!backing_.record().placement.ssd_capacity) return {};
  State state = state_.get();
  std::uint64_t returned = 0;
  for (std::uint32_t part = 0; part < backing_.part_count(); ++part) {
    PartState& saved = state.parts[part];
    if (saved.quota == kMaxOffset || saved.quota == 0 || (saved.spilled && !all)) continue;
    const std::uint64_t kept =
        all ? 0 : std::min(saved.quota, HARL_TRY(backing_.file(part, false).length()));
    returned += std::exchange(saved.quota, kept) - kept;
  }
  if (returned == 0) return {};
  Ledger ledger = HARL_TRY(open_ledger());
  state_.control().epoch.fetch_add(2);  // this node's other users must learn of the lower quotas
  HARL_TRY(state_.save(state));
  return ledger.give_back(returned);
}

}  // namespace harl
