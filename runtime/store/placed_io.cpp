// Reading, writing and syncing a placed file.
#include <fcntl.h>
#include <unistd.h>

#include "runtime/store/placed_file.hpp"
#include "runtime/store/remote.hpp"

namespace harl {
namespace {

// As the kernel does, reports the bytes that were moved, and the error only if there were none.
Result<std::size_t> count_or_error(std::span<const Piece> pieces, std::uint64_t limit,
                                   const Backing::Outcome& outcome) {
  const std::size_t count = bytes_before(pieces, std::min(limit, outcome.stop));
  if (count == 0 && outcome.error) return Failure(*outcome.error);
  return count;
}

}  // namespace

Result<std::size_t> PlacedFile::read(int fd, std::span<const Piece> pieces, bool direct) {
  if (pieces.empty()) return 0;
  for (;;) {
    const Ticket began = HARL_TRY(ticket(fd));
    std::uint64_t limit = began.control->size.load();
    if (pieces.back().end() > limit) limit = HARL_TRY(size(fd));
    const std::uint64_t relocations = relocations_.load();
    const std::uint64_t segment = direct || fd < 0 ? 0 : segment_.load();
    const Frames::Found buffered =
        segment == 0 ? Frames::Found::no : read_ahead_.read(*began.control, segment, pieces, limit);
    Backing::Outcome outcome;
    outcome.past_end = buffered == Frames::Found::doubtful;
    if (buffered == Frames::Found::no)
      outcome = backing_.transfer(Direction::read, pieces, limit, direct);
    // The end of a backing file is a hole, unless the file has shrunk, spilled or lost data.
    if (outcome.past_end && began.valid() && HARL_TRY(size(fd)) < limit) continue;
    if (!began.valid() || relocations != relocations_.load()) continue;
    if (fd >= 0 && pieces.front().offset < limit)
      began.control->usage.note(Direction::read, pieces);
    return count_or_error(pieces, limit, outcome);
  }
}

Result<std::size_t> PlacedFile::write(int fd, std::span<const Piece> pieces, bool direct) {
  if (pieces.empty() || pieces.front().offset == pieces.back().end()) return 0;
  if (is_copy_) return fail(EROFS, "a stray copy of a pointer cannot be written");
  const std::uint64_t offset = pieces.front().offset;
  const std::uint64_t end = pieces.back().end();
  for (;;) {
    if (!has_room(offset, end)) HARL_TRY(make_room(fd, offset, end));
    const Ticket began = HARL_TRY(ticket(fd));
    Backing::Outcome outcome;
    {
      Control::Writing writing(*began.control, offset, end);
      if (!began.valid() || !has_room(offset, end)) continue;
      written_.store(true, std::memory_order_relaxed);
      outcome = backing_.transfer(Direction::write, pieces, end, direct);
      if (outcome.stop > offset) {
        const Status marked = backing_.mark_size(std::min(outcome.stop, end));
        if (!marked) outcome = {marked.error(), offset, nullptr, 0, false};
      }
      writing.finish(std::min(outcome.stop, end));
    }
    if (fd >= 0) began.control->usage.note(Direction::write, pieces);
    if (!outcome.error) return bytes_before(pieces, end);
    const Status relieved = relieve(fd, *outcome.error, outcome.failed, outcome.failed_at);
    if (relieved || relieved.error().code == kMoved) {
      HARL_TRY(relieved);
      continue;
    }
    outcome.error = relieved.error();
    [[maybe_unused]] const Status rolled_back = exclusively(fd, [] { return Status(); });
    return count_or_error(pieces, end, outcome);
  }
}

Result<std::size_t> PlacedFile::append(int fd, std::span<Piece> pieces, std::uint64_t size_limit,
                                       bool direct) {
  std::size_t count = 0;
  HARL_TRY(locked(fd, [&]() -> Status {
    if (is_remote() && open_elsewhere()) revalidate();
    const std::uint64_t base = HARL_TRY(size(fd));
    if (base >= size_limit) return fail(EFBIG);
    for (Piece& piece : pieces) {
      piece.offset = std::min(piece.offset + base, size_limit);
      piece.length = std::min(piece.end(), size_limit) - piece.offset;
    }
    count = HARL_TRY(write(fd, pieces, direct));
    return publish();
  }));
  return count;
}

Status PlacedFile::on_range(int fd, std::uint64_t offset, std::uint64_t length,
                            FunctionRef<int(int, off_t, off_t)> job) {
  HARL_TRY(ticket(fd));
  for (const Range& packed :
       backing_.layout().remap().pack({offset, std::min(length, kMaxOffset - offset)})) {
    HARL_TRY(on_packed(packed, job));
  }
  return {};
}

Status PlacedFile::on_packed(Range packed, FunctionRef<int(int, off_t, off_t)> job) {
  return backing_.on_each([&](Backing::File& file) -> Status {
    const std::uint64_t from =
        std::max(backing_.map().bytes_below(file.part, packed.offset), file.begin());
    const std::uint64_t to =
        std::min(backing_.map().bytes_below(file.part, packed.end()), file.end());
    if (from >= to) return {};
    return file.with([&](int backing) -> Status {
      const auto call = [&] {
        return job(backing, static_cast<off_t>(from), static_cast<off_t>(to - from));
      };
      if (retry_interrupted(call) == 0) return {};
      return fail(errno);
    });
  });
}

// Records that the backing files are at least as long as they were `before`.
Status PlacedFile::seal(int fd, const Backing::Survey& before) {
  return locked(fd, [&]() -> Status {
    if (!held_->writable()) return {};
    const Backing::Survey now = HARL_TRY(backing_.survey());
    State state = state_;
    for (const auto& earlier : before.entries) {
      for (const auto& entry : now.entries) {
        if (entry.file != earlier.file) continue;
        const std::uint64_t settled = backing_.map().length_for(entry.file->part, before.size);
        std::uint64_t& sealed = state.parts[entry.file->part].sealed[entry.file->spill ? 1 : 0];
        const std::uint64_t length = std::min({earlier.length(), entry.length(), settled});
        if (length > entry.file->begin()) sealed = std::max(sealed, length);
      }
    }
    return save(state);
  });
}

Status PlacedFile::sync_record() {
  if (!held_->writable()) return {};
  if (!state_.durable) {
    const std::optional<Folder> copy = find_record_copy();
    if (copy) {
      const UniqueFd fd = HARL_TRY(copy->open(record_copy_name(record().file), O_RDONLY));
      HARL_TRY(sync_file(fd.get(), copy->path()));
    }
    if (::geteuid() == home_.owner() || ::geteuid() == 0) {  // no one else can open the folders
      HARL_TRY(backing_.on_each([&](Backing::File& file) -> Status {
        return sync_directory(HARL_TRY(backing_.folder(file.device)).path());
      }));
      HARL_TRY(sync_directory(home_.path()));
      if (copy) HARL_TRY(sync_directory(copy->path()));
      State state = state_;
      state.durable = true;
      HARL_TRY(save(state));
    }
  }
  return held_->sync();
}

Status PlacedFile::sync(int fd, bool data_only) {
  for (;;) {
    written_.store(false);
    const Backing::Survey before = HARL_TRY(survey(fd));
    const std::uint64_t relocations = relocations_.load();
    HARL_TRY(backing_.on_each([&](Backing::File& file) {
      return file.with([&](int backing) -> Status {
        const auto call = data_only ? ::fdatasync : ::fsync;
        if (retry_interrupted([&] { return call(backing); }) == 0) return {};
        return fail_errno("sync", file.path());
      });
    }));
    HARL_TRY(locked(fd, [&] { return seal(fd, before).and_then([&] { return sync_record(); }); }));
    if (relocations != relocations_.load()) continue;
    revalidate();  // for the second sync of sync-barrier-sync
    return {};
  }
}

bool PlacedFile::is_remote() {
  if (remote_.load() < 0) {
    const std::vector<Device>& devices = record().placement.devices;
    remote_.store(std::any_of(devices.begin(), devices.end(),
                              [](const Device& device) { return may_be_remote(device.path); })
                      ? 1
                      : 0);
  }
  return remote_.load() == 1;
}

// A network file system sends its cached writes, and reports their errors, at any close.
Status PlacedFile::send_cached_writes() {
  return backing_.on_each([](Backing::File& file) {
    return file.with([&](int backing) -> Status {
      const int twin = ::fcntl(backing, F_DUPFD_CLOEXEC, 0);
      if (twin < 0 || ::close(twin) == 0 || errno == EINTR) return {};
      return fail_errno("close", file.path());
    });
  });
}

Status PlacedFile::publish() {
  return written_.load() && is_remote() ? send_cached_writes() : Status();
}

// It checks its caches at an open, and the next use of a backing file is now one.
void PlacedFile::revalidate() {
  refresh();
  if (backing_.has_descriptors() && is_remote()) backing_.close_descriptors();
}

Status PlacedFile::flush(int fd) {
  if (!written_.exchange(false)) return {};
  HARL_TRY(ticket(fd));
  HARL_TRY(send_cached_writes());
  return seal(fd, HARL_TRY(survey(fd)));
}

}  // namespace harl
