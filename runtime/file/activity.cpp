#include "runtime/file/activity.hpp"

#include "runtime/base/clock.hpp"
#include "runtime/base/log.hpp"
#include "runtime/file/pieces.hpp"

namespace harl {

Status Activity::rewrite(const LogicalFile& file, const Pointer& pointer) {
  const bool whole = state_.pointer().version_1 || file.status.size() != kPointerSize;
  state_.control().cache.keep_pointer({});
  HARL_TRY(whole ? write_pointer(file, pointer) : update_pointer(file, pointer));
  state_.wrote_pointer(pointer);
  return {};
}

Status Activity::begin(int fd) {
  if (has_begun()) return {};
  if (state_.standing() != Standing::owner)
    return fail(EROFS, "a copy of a pointer cannot be changed");
  if (fd < 0) return {};  // a draft, or a repair
  HARL_TRY(state_.ticket(fd));
  return state_.with_user([&](User& user) -> Status {
    user.begin_writing();
    counted_.store(true);
    // The ranks of a job come here together. Those who wait for the first need not open the record.
    std::unique_lock turn(state_.control().syncs.mutex, std::defer_lock);
    if (!state_.is_locked()) turn.lock();
    if (state_.control().writing.load()) return {};
    return state_.locked(fd, [&] { return begin_locked(fd); });
  });
}

Status Activity::begin_locked(int fd) {
  if (state_.control().writing.load()) return {};
  HARL_TRY(state_.home().check_locks());
  if (state_.get().phase != Phase::resting) HARL_TRY(state_.record().await_leases());
  // On a network file system, a deleted pointer can no longer be looked at.
  const bool named = state_.get().phase != Phase::unlinked;
  if (Status looked = state_.check_pointer(fd); !looked && (named || looked.error().code == kMoved))
    return looked;
  const State before = state_.get();
  Pointer pointer = state_.pointer();
  if (pointer.generation < before.oldest_generation) return outdated_copy(before);
  HARL_TRY(size_.mended(fd));
  HARL_TRY(widen(state_, backing_, fd));

  // Generations are times, so that two copies of a job never reach the same one.
  const std::uint64_t now = clock_ns(CLOCK_REALTIME);
  const std::uint64_t generation = std::max({now, before.generation + 1, pointer.generation + 1});
  // Other nodes have the pointer cached, and it says the right thing.
  const bool joins = before.phase == Phase::writing && !pointer.at_rest && !pointer.version_1 &&
                     state_.open_elsewhere();
  // The sync lets the record refuse every earlier pointer, even after a power cut. A process that
  // opens and closes a file in a loop pays for it once a second.
  const bool recent =
      before.oldest_writer == process_number() && now - before.oldest_generation < kSecond;
  const bool syncs = !joins && named && (remote_pointer_ || !recent);
  if (!joins) {
    pointer = {pointer.file, pointer.user,   pointer.home_id,
               pointer.home, pointer.handle, generation};
    const Status written = LogicalFile::unnamed(fd).and_then(
        [&](const LogicalFile& file) { return rewrite(file, pointer); });
    if (named) HARL_TRY(written);
  }
  HARL_TRY(lifetime_.take(Step::begin_write, syncs ? fd : -1, [&](State& state) {
    state.generation = generation;
    if (!syncs) return;
    state.oldest_generation = generation;
    state.oldest_writer = process_number();
  }));
  if (!joins && !recent) keep_from_purge(backing_, state_.home(), true);
  state_.control().writing.store(true);
  return {};
}

Status Activity::end(int fd, bool last) {
  bool wrote = false;
  const bool no_writers = state_.with_user([&](User& user) {
    wrote = counted_.exchange(false);
    if (user.is_in() && backing_.take_filled_holes()) state_.control().trim_due.store(true);
    return user.is_in() && user.end_writing();
  });
  Control& control = state_.control();
  if (!no_writers || !(wrote || last) || !control.unrested.load() || control.unlinked.load() ||
      fd < 0 || state_.standing() > Standing::sharer || state_.pointer().version_1) {
    return {};
  }
  return state_.locked(fd, [&] { return rest(fd, wrote, nullptr); });
}

Status Activity::upgrade(int fd, const timespec& modified) {
  return state_.locked(fd, [&] { return rest(fd, false, &modified); });
}

Status Activity::rest(int fd, bool wrote, const timespec* modified) {
  const Phase phase = state_.get().phase;
  if (state_.control().writing.load() || !state_.record().writable() ||
      after(phase, Step::end_write) != Phase::resting) {
    return {};
  }
  backing_.expire();  // another node may have written, and left
  if (state_.control().trim_due.exchange(false) && !state_.open_elsewhere())
    log::best_effort(state_.exclusively(
        fd, [&] { return backing_.on_each(std::mem_fn(&Backing::File::trim)); }));
  const Summary summary = HARL_TRY(size_.mended(fd)).summary;
  // No other node may then take these bytes for part of a torn write of its own.
  if (state_.open_elsewhere())
    return state_.edit(fd, [&](State& state) { state.summary.size = summary.size; });
  log::best_effort(space_.give_back(false));
  if (wrote)
    last_file_was_small.store(summary.size <= backing_.map().locate(0).length &&
                              !state_.get().names_synced);

  if (!wrote) HARL_TRY(state_.check_pointer(fd));
  const LogicalFile file = HARL_TRY(LogicalFile::unnamed(fd));
  if (!may_be_pointer(file.status)) return damaged_pointer();
  // Only the owner can put the mtime and set-ID bits back. For a writer, the present is near
  // enough.
  const bool may_put_back = state_.home().may_change();
  if (!may_put_back && (!wrote || (file.status.st_mode & (S_ISUID | S_ISGID)) != 0)) return {};
  Pointer pointer = state_.pointer();
  if (pointer.generation < state_.get().oldest_generation && !wrote) return {};
  pointer.generation = std::max(pointer.generation, state_.get().generation);
  pointer.at_rest = {summary.size, summary.blocks};
  pointer.version_1 = false;
  HARL_TRY(lifetime_.take(Step::end_write, fd, [&](State& state) {
    state.summary = summary;
    state.generation = pointer.generation;
  }));
  if (pointer != state_.pointer() || wrote) {
    HARL_TRY(rewrite(file, pointer));
    if (remote_pointer_)
      HARL_TRY(sync_logical(fd, true));  // or writing it back would set the mtime
    put_back(fd, file.status, modified != nullptr ? *modified : file.status.st_mtim);
  }
  state_.control().unrested.store(false);
  return {};
}

Status Activity::clear_set_id(int fd) {
  const LogicalFile file = HARL_TRY(LogicalFile::unnamed(fd));
  if ((file.status.st_mode & (S_ISUID | S_ISGID)) == 0) return {};
  return state_.locked(fd, [&]() -> Status {
    HARL_TRY(state_.check_pointer(fd));
    return rewrite(file, state_.pointer());
  });
}

}  // namespace harl
