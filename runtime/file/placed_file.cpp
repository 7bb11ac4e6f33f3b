#include "runtime/file/placed_file.hpp"

#include <fcntl.h>

#include "runtime/base/log.hpp"
#include "runtime/file/pieces.hpp"

namespace harl {
namespace {

// As the kernel does, reports the bytes that were moved, and the error only if there were none.
Result<std::size_t> count_or_error(std::span<const Piece> pieces, std::uint64_t limit,
                                   const Transferred& outcome) {
  const std::size_t count = bytes_before(pieces, std::min(limit, outcome.stop));
  if (count == 0 && outcome.error) return Failure(*outcome.error);
  return count;
}

// What lies below `limit` of the last piece that begins there; empty if none does.
Piece last_below(std::span<const Piece> pieces, std::uint64_t limit) {
  while (!pieces.empty() && pieces.back().offset >= limit) pieces = pieces.first(pieces.size() - 1);
  if (pieces.empty()) return {};
  const Piece& last = pieces.back();
  return {last.offset, last.data, std::min(last.end(), limit) - last.offset};
}

// The piece has its offset in the backing file. Returns 0 for any failure.
std::size_t write_once(Backing::File& file, const Piece& piece) {
  const ssize_t count = file.with([&](int fd) -> Result<ssize_t> {
                              return unwrapped_pwrite.load()(fd, piece.data, piece.length,
                                                             static_cast<off_t>(piece.offset));
                            })
                            .value_or(0);
  if (count <= 0) return 0;
  file.write_back_behind({piece.offset, static_cast<std::size_t>(count)});
  return static_cast<std::size_t>(count);
}

}  // namespace

PlacedFile::PlacedFile(FileState::Found found, Record record, DeviceFinder finder,
                       const LogicalFile& logical)
    : backing_(std::move(record), std::move(finder)),
      state_(std::move(found), backing_, [this] { return size_.recover(); }),
      size_(state_, backing_, space_, logical),
      activity_(state_, backing_, space_, size_, lifetime_,
                logical.fd >= 0 && logical.file_system().remote),
      times_(state_, backing_, size_, logical.fd >= 0 && logical.file_system().remote),
      seen_mode_changes_(state_.control().mode_changes.load() -
                         ((logical.status.st_mode & (S_ISUID | S_ISGID)) != 0 ? 1 : 0)) {
  if (hooks.make_cache != nullptr && logical.fd >= 0 && !is_copy() && state_.home().is_mine())
    cache_ = hooks.make_cache(backing_);
}

// What a file that stays open needs from time to time.
Status PlacedFile::upkeep(int fd, bool writing) {
  const std::uint64_t now = tick_ns();
  if (fd < 0 || !is_due(now)) return {};
  checked_at_.store(now);
  HARL_TRY(state_.keep_lock(fd));
  if (writing) HARL_TRY(activity_.clear_set_id(fd));  // after a chmod without the library
  if (now - freshened_at_.load() < kHour) return {};
  freshened_at_.store(now);
  // First, because new times would make what a power cut has left look like damage.
  if (!writing && !is_copy()) {
    log::best_effort(
        state_.locked(fd, [&] { return size_.mended(fd).map([](const auto& /*survey*/) {}); }));
  }
  keep_from_purge(backing_, state_.home(), writing);
  return {};
}

void PlacedFile::follow_unseen_chmod(int fd) {
  if (unseen_chmod_.exchange(false)) log::best_effort(follow_permissions(state_, backing_, fd));
}

Status PlacedFile::check_current(int fd) {
  if (!is_copy()) return {};
  return state_.locked(fd, [&]() -> Status {
    if (state_.get().generation != state_.pointer().generation)
      state_.set_standing(Standing::outdated);
    return state_.standing() == Standing::outdated ? outdated_copy(state_.get()) : Status();
  });
}

Result<std::size_t> PlacedFile::read(int fd, std::span<const Piece> pieces, bool direct) {
  if (pieces.empty()) return 0;
  HARL_TRY(upkeep(fd, false));
  for (;;) {
    FileState::Ticket began = HARL_TRY(state_.ticket(fd));
    std::uint64_t limit = began.control->writes.size.load();
    if (pieces.back().end() > limit) {
      limit = HARL_TRY(size_.get(fd));
      if (!began.valid()) {  // finding the size may itself have been a change
        began = HARL_TRY(state_.ticket(fd));
        limit = began.control->writes.size.load();
      }
    }
    const std::uint64_t relocations = state_.relocations();
    const std::uint64_t segment = direct || fd < 0 || !cache_ ? 0 : state_.segment();
    const bool buffered = segment != 0 && bytes_before(pieces, limit) <= segment / 2 &&
                          other_writers_.let_buffer_serve(fd);
    const auto cached =
        buffered ? cache_->read(*began.control, segment, pieces, limit) : ReadCache::Answer::none;
    Transferred outcome;
    outcome.past_end = cached == ReadCache::Answer::doubtful;
    if (cached == ReadCache::Answer::none)
      outcome = transfer(backing_, Direction::read, pieces, limit, direct);
    HARL_TRY(check_current(fd));
    if (!began.valid()) continue;
    // The end of a backing file is a hole, unless the file has shrunk, spilled or lost data.
    if (outcome.past_end && HARL_TRY(size_.survey(fd)).summary.size < limit) continue;
    if (!outcome.error && may_be_cut_off(last_below(pieces, limit)) &&
        HARL_TRY(backing_.marked_size()) < std::min(limit, pieces.back().end()) &&
        HARL_TRY(size_.survey(fd)).summary.size < limit) {
      continue;
    }
    if (relocations != state_.relocations()) continue;
    if (fd >= 0 && pieces.front().offset < limit)
      began.control->usage.note(Direction::read, pieces);
    return count_or_error(pieces, limit, outcome);
  }
}

Status PlacedFile::before_change(int fd) {
  HARL_TRY(upkeep(fd, true));
  HARL_TRY(activity_.begin(fd));
  syncer_.note_write();
  if (fd < 0) return {};
  const std::uint64_t mode_changes = state_.control().mode_changes.load();
  if (seen_mode_changes_.exchange(mode_changes) != mode_changes)
    HARL_TRY(activity_.clear_set_id(fd));
  times_.note_write(fd, tick_ns());
  return {};
}

Result<std::size_t> PlacedFile::write(int fd, std::span<const Piece> pieces, bool direct) {
  if (pieces.empty() || pieces.front().offset == pieces.back().end()) return 0;
  const std::uint64_t offset = pieces.front().offset;
  const std::uint64_t end = pieces.back().end();
  const bool unbroken = bytes_before(pieces, end) == end - offset;
  for (;;) {
    const FileState::Ticket began = HARL_TRY(state_.ticket(fd));
    HARL_TRY(before_change(fd));
    HARL_TRY(space_.make_room(fd, offset, end));
    Transferred outcome;
    threads_writing_.fetch_add(1);
    const bool done = [&] {
      Writing writing(began.control->writes, offset, end, unbroken);
      if (!began.valid() || !space_.has_room(offset, end)) return false;
      syncer_.note_write();
      outcome = transfer(backing_, Direction::write, pieces, end, direct);
      if (outcome.stop > offset) {
        const Status marked = size_.mark(std::min(outcome.stop, end));
        if (!marked) outcome = {marked.error(), offset, nullptr, 0, false};
      }
      writing.finish(std::min(outcome.stop, end));
      return true;
    }();
    threads_writing_.fetch_sub(1);
    if (!done) continue;
    if (fd >= 0) began.control->usage.note(Direction::write, pieces);
    if (!outcome.error) return bytes_before(pieces, end);
    const Status relieved = space_.relieve(fd, *outcome.error, outcome.failed, outcome.failed_at);
    if (relieved) continue;
    if (relieved.error().code == kMoved) return Failure(relieved.error());
    outcome.error = relieved.error();
    log::best_effort(state_.exclusively(fd));  // takes back what lies beyond the failure
    return count_or_error(pieces, end, outcome);
  }
}

// Requires locked(). The backing files are asked only if another node or a write in flight may have
// changed them.
Result<std::uint64_t> PlacedFile::size_for_append(int fd) {
  Control& control = state_.control();
  if (other_writers_.may_have_written()) {
    if (backing_.is_remote()) syncer_.revalidate();
  } else if (control.sized_generation.load() == state_.get().generation &&
             !control.writes.show_a_torn_write()) {
    return control.writes.size.load();
  }
  const std::uint64_t size = HARL_TRY(size_.get(fd));
  control.sized_generation.store(control.quiet_generation.load());
  return size;
}

Result<std::size_t> PlacedFile::append_locked(int fd, std::span<Piece> pieces,
                                              std::uint64_t size_limit, bool direct) {
  std::size_t count = 0;
  HARL_TRY(state_.locked(fd, [&]() -> Status {
    HARL_TRY(activity_.begin(fd));  // which waits for another node's lease, so the size comes after
    const std::uint64_t base = HARL_TRY(size_for_append(fd));
    if (base >= size_limit) return fail(EFBIG);
    for (Piece& piece : pieces) {
      piece.offset = std::min(piece.offset + base, size_limit);
      piece.length = std::min(piece.end(), size_limit) - piece.offset;
    }
    count = HARL_TRY(write(fd, pieces, direct));
    if (!direct && !backing_.is_remote() && !backing_.map().size_mark()) lease_.note_append();
    return syncer_.publish();
  }));
  return count;
}

// Only what is one write to one backing file, so that another node's reader cannot see a gap.
// Returns how many bytes it has appended; if any, the piece has their offset.
[[gnu::always_inline]] inline std::size_t PlacedFile::append_leased(Piece& piece,
                                                                    std::uint64_t size_limit,
                                                                    std::uint64_t now) {
  const FileState::Ticket began = state_.last_ticket();
  Control& control = *began.control;
  const std::lock_guard in_turn(control.mutex);
  const std::unique_lock held = lease_.hold();
  if (!held || !began.valid() || !control.writing.load() || control.writes.show_a_torn_write())
    return 0;
  const Piece whole{control.writes.size.load(), piece.data, piece.length};
  const Location place = lease_.locate(backing_.map(), whole.offset);
  if (whole.end() > size_limit || place.length < whole.length ||
      place.offset + whole.length > backing_.cut(place.device) ||
      !space_.has_room(whole.offset, whole.end()))
    return 0;
  Writing writing(control.writes, whole.offset, whole.end(), true);
  const std::size_t count =
      write_once(backing_.file(place.device, false), {place.offset, whole.data, whole.length});
  writing.finish(whole.offset + count);
  if (count == 0) return 0;
  syncer_.note_write();
  control.usage.note(Direction::write, whole, now);
  piece.offset = whole.offset;
  return count;
}

std::size_t PlacedFile::try_append(int fd, Piece& piece, std::uint64_t size_limit,
                                   std::uint64_t now) {
  // Any of these is work for before_change().
  if (is_due(now) || !activity_.has_begun() ||
      seen_mode_changes_.load() != state_.control().mode_changes.load())
    return 0;
  times_.note_write(fd, now);
  const std::size_t count = append_leased(piece, size_limit, now);
  if (count == 0 || count == piece.length) return count;
  // The device may be full, and the rest can spill.
  Piece rest{0, piece.data + count, piece.length - count};
  return count + append_locked(fd, {&rest, 1}, size_limit, false).value_or(0);
}

Result<std::size_t> PlacedFile::append(int fd, std::span<Piece> pieces, std::uint64_t size_limit,
                                       bool direct) {
  if (lease_.may_be_held() && pieces.size() == 1 && !direct) {
    HARL_TRY(before_change(fd));
    if (const std::size_t count = try_append(fd, pieces.front(), size_limit, tick_ns()))
      return count;
  }
  return append_locked(fd, pieces, size_limit, direct);
}

Status PlacedFile::truncate(int fd, std::uint64_t size) {
  return state_.exclusively(fd, [&]() -> Status {
    HARL_TRY(before_change(fd));
    return size_.set(size);
  });
}

Status PlacedFile::allocate(int fd, int mode, Range range) {
  const bool zeroes = (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)) != 0;
  const auto call = [&](int backing, off_t from, off_t bytes) {
    if (zeroes) return zero_range(backing, mode, from, bytes);
    const int outcome = ::fallocate(backing, FALLOC_FL_KEEP_SIZE, from, bytes);
    return outcome != 0 && errno == EOPNOTSUPP ? 0 : outcome;
  };
  return state_.exclusively(fd, [&]() -> Status {
    HARL_TRY(before_change(fd));
    const std::uint64_t before = HARL_TRY(size_.survey(fd)).summary.size;
    if ((mode & FALLOC_FL_PUNCH_HOLE) == 0)
      HARL_TRY(space_.make_room(fd, range.offset, range.end()));
    if (zeroes) state_.control().writes.changes.note(range.offset, range.end());
    Status done = on_range(backing_, range, call);
    // The full device is not known here, so the SSDs spill in turn until the space is there.
    const std::uint64_t packed = backing_.layout().remap().hull({range.offset, 0}).offset;
    for (Backing::File* file : backing_.files()) {
      if (!done &&
          space_.relieve(fd, done.error(), file, backing_.map().bytes_below(file->part, packed)))
        done = on_range(backing_, range, call);
    }
    HARL_TRY(done);
    return (mode & FALLOC_FL_KEEP_SIZE) != 0 || range.end() <= before ? Status()
                                                                      : size_.set(range.end());
  });
}

Result<std::uint64_t> PlacedFile::seek(int fd, std::uint64_t offset, int whence) {
  HARL_TRY(state_.locked(fd, [&]() -> Status {
    HARL_TRY(check_current(fd));
    offset = HARL_TRY(seek_in(backing_, HARL_TRY(size_.survey(fd)).summary.size, offset, whence));
    return {};
  }));
  return offset;
}

Status PlacedFile::sync(int fd, bool data_only) {
  HARL_TRY(flush(fd));
  return is_copy() ? Status() : syncer_.sync(fd, data_only);
}

Status PlacedFile::flush(int fd) {
  if (!HARL_TRY(syncer_.flush()) || fd < 0) return {};
  const bool announced = state_.may_have_moved();
  const Status kept = state_.keep_lock(fd);
  if (!kept && kept.error().code == kMoved && !announced) {
    return fail(EIO,
                "another node moved it after a process of this one was killed, and the last writes "
                "may be lost");
  }
  HARL_TRY(kept);
  HARL_TRY(state_.ticket(fd));
  times_.flush(fd);
  const Result<struct stat> pointer = stat_of(fd, kLogicalName);
  if (!pointer || may_be_pointer(*pointer)) return {};
  HARL_TRY(state_.locked(fd));
  return damaged_pointer();
}

void PlacedFile::opened(bool writes) {
  state_.with_user([&](User& user) {
    ++uses_;
    if (writes && ++writing_uses_ == 1 && user.is_in()) user.begin_writing();
  });
}

void PlacedFile::closed(int fd, bool writes) {
  state_.with_user([&](User& /*user*/) {
    writing_uses_ -= writes ? 1 : 0;
    if (--uses_ == 0) return depart(fd, true);
    if (writing_uses_ == 0 && !state_.may_have_moved()) log::best_effort(activity_.end(fd, writes));
    // See FileSystem::writers_keep_old_pages.
    if (writes && writing_uses_ == 0 && backing_.is_remote()) backing_.close_descriptors();
  });
}

bool PlacedFile::has_one_use() {
  return state_.with_user([&](User& /*user*/) { return uses_ == 1; });
}

void PlacedFile::depart(int fd, bool may_free) {
  state_.with_user([&](User& user) {
    if (!user.is_in()) return;
    lease_.end();
    if (cache_) cache_->stop();
    backing_.leave_turns();
    other_writers_.close();
    Control& control = state_.control();
    // Other processes' writes are not this one's to wait for.
    if (threads_writing_.load() > 0) control.writes.await_all();
    log::best_effort(syncer_.flush().map([&](bool /*written*/) { times_.flush(fd); }));
    if (!state_.may_have_moved()) log::best_effort(syncer_.settle_refresh());

    // Each user stops counting before it looks, so of two that leave together one sees itself last.
    const bool last = user.begin_leaving();
    const bool current = !state_.may_have_moved();
    control.writes.collect_torn();
    if (current && control.writes.torn_end.load() != 0) log::best_effort(state_.exclusively(-1));
    const bool unrested = control.unrested.load();
    if (current) log::best_effort(activity_.end(fd, last));
    const bool has_just_rested = unrested && !control.unrested.load();
    if (current && last && !is_copy()) {
      // Another node marks the record after it has taken the name.
      const bool may_be_unlinked = !has_just_rested && (control.unlinked.load() || fd < 0 ||
                                                        backing_.is_remote() || has_no_name(fd));
      if (may_free && may_be_unlinked) log::best_effort(lifetime_.free_if_unused());
      if (!state_.has_moved() && !control.unlinked.load() && !backing_.is_narrow())
        store_usage(control.usage, state_.home(), record().file);
    }
    state_.expire();
    user.leave(state_.has_moved());
  });
}

Status PlacedFile::prepare_for_fewer_rights(int fd, bool writes) {
  if (effective_user() != 0) return {};  // any other has none to give up
  if (writes && !is_copy()) HARL_TRY(widen(state_, backing_, fd));
  HARL_TRY(backing_.survey());
  if (!writes || state_.standing() != Standing::owner) return {};
  const struct stat before = HARL_TRY(stat_of(fd, kLogicalName));
  const timespec modified = HARL_TRY(times_.attributes(fd)).modified;
  HARL_TRY(activity_.begin(fd));
  put_back(fd, before, modified);
  state_.control().mode_changes.fetch_add(1);
  return {};
}

}  // namespace harl
