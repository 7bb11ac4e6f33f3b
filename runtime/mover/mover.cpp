#include "runtime/mover/mover.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "runtime/base/log.hpp"
#include "runtime/file/reopen.hpp"
#include "runtime/mover/lease.hpp"
#include "runtime/mover/switching.hpp"

namespace harl {
namespace {

using namespace moving;

Sink reporting(Sink sink, const MoveProgress& progress, std::uint64_t size) {
  return [=, sink = std::move(sink), copied = std::uint64_t{0}](
             std::uint64_t offset, std::span<char> bytes) mutable -> Status {
    HARL_TRY(sink(offset, bytes));
    copied += bytes.size();
    return progress ? progress({offset + bytes.size(), size, copied}) : Status();
  };
}

Sink placed_sink(PlacedFile& file) {
  return [&file](std::uint64_t offset, std::span<char> bytes) {
    Piece piece{offset, bytes.data(), bytes.size()};
    return write_all(file, {&piece, 1});
  };
}

Failure changed_meanwhile() {
  return fail(EBUSY, "it changed while it was being placed; try again when its writer has ended");
}

Result<FileStatus> fresh_status(int fd) {
  LogicalFile file = HARL_TRY(LogicalFile::unnamed(fd));
  HARL_TRY(file.refresh_status());
  return file.status;
}

// Copies the plain file, as it was `before`, and switches. Takes the lease then, if it has none.
Result<std::shared_ptr<PlacedFile>> move_in(int fd, const Placement& placement,
                                            const struct stat& before, const Source& source,
                                            std::optional<Lease>& lease,
                                            const MoveProgress& progress) {
  const auto size = static_cast<std::uint64_t>(before.st_size);
  std::string head(std::min(size, kPointerSize), '\0');
  if (size > 0) HARL_TRY(source.read(0, head));
  if (resembles_pointer(head)) return damaged_pointer();
  if (starts_as_program(head))
    return fail(ENOEXEC, "it is a program or library, which must stay plain");
  const MoveProgress watched = [&](const Moved& moved) -> Status {
    if (lease) HARL_TRY(lease->check());
    return progress ? progress(moved) : Status();
  };
  const auto draft = HARL_TRY(create_draft(HARL_TRY(LogicalFile::of(fd)), placement, {}));
  HARL_TRY(switch_to(fd, *draft, nullptr, [&]() -> Status {
    HARL_TRY(copy_data(source, reporting(placed_sink(*draft), watched, size), 0, size));
    HARL_TRY(complete(*draft, size));
    if (!lease) lease.emplace(HARL_TRY(Lease::take(fd, size == 0)));
    HARL_TRY(lease->check());
    const FileStatus now = HARL_TRY(fresh_status(fd));
    const bool same =
        now.st_size == before.st_size && nanoseconds(now.st_mtim) == nanoseconds(before.st_mtim);
    return same ? Status() : changed_meanwhile();
  }()));
  put_back(fd, before, before.st_mtim);
  lease.reset();
  std::shared_ptr<PlacedFile> file = HARL_TRY(attach(fd));
  if (file) log::best_effort(file->activity().end(fd, true));
  return file;
}

Result<State> reload(const FileState& state) {
  if (state.home().check_locks()) return state.get();
  HARL_TRY(state.record().refresh());
  return HARL_TRY(state.record().load()).state;
}

// The pointer moves behind where the data will be, and cutting it off is the switch.
Status pour_out(PlacedFile& file, int fd, const MoveProgress& progress) {
  const struct stat before = HARL_TRY(stat_of(fd, kLogicalName));
  const std::uint64_t size = HARL_TRY(file.size().survey(fd)).summary.size;
  const timespec modified = HARL_TRY(file.times().attributes(fd)).modified;
  const Source source = placed_source(file, -1);
  const std::uint64_t generation = file.state().get().generation;
  Pointer pointer = file.state().pointer();
  const std::string trailer = HARL_TRY(format_pointer(pointer));
  const auto edit = [&](FunctionRef<Status(int)> step) { return with_reopened(fd, O_RDWR, step); };
  const Sink sink = [&](std::uint64_t offset, std::span<char> bytes) {
    return edit([&](int own) { return plain_sink(own, std::string(kLogicalName))(offset, bytes); });
  };

  HARL_TRY(file.check_current(fd));
  HARL_TRY(write_pointer(fd, pointer));  // drops what an earlier attempt left
  const Status poured = [&]() -> Status {
    HARL_TRY(edit([&](int own) -> Status {
      const std::uint64_t at = (size / kPointerPeriod + 1) * kPointerPeriod;
      const Status trailed = write_at(own, trailer, at, kLogicalName);
      if (!trailed) log::best_effort(set_length(own, kPointerSize, kLogicalName));
      return trailed.and_then([&] { return sync_file(own, kLogicalName); });
    }));
    HARL_TRY(copy_data(source, reporting(sink, progress, size), kPointerSize, size));
    // The head goes last: until then, a look at the file still shows what it is.
    std::string head(kPointerSize, '\0');
    HARL_TRY(source.read(0, head));
    // Without locks, a writer on another node has not been kept out.
    if (const State now = HARL_TRY(reload(file.state())); now.generation != generation) {
      pointer = {pointer.file, pointer.user,   pointer.home_id,
                 pointer.home, pointer.handle, now.generation};
      return fail(EBUSY, "another node has begun to write it; try again when that has ended");
    }
    HARL_TRY(sink(0, head));
    file.state().announce_switch();
    return edit([&](int own) -> Status {
      HARL_TRY(sync_file(own, kLogicalName));
      return set_length(own, size, kLogicalName);
    });
  }();
  if (!poured) log::best_effort(write_pointer(fd, pointer));
  put_back(fd, before, modified);
  return poured.and_then([&] { return sync_logical(fd); });
}

Status empty_out(int fd) {
  return with_reopened(fd, O_RDWR, [](int own) { return set_length(own, 0, kLogicalName); });
}

}  // namespace

bool starts_as_program(std::string_view first_bytes) { return first_bytes.starts_with("\177ELF"); }

bool is_laid_out_as(PlacedFile& file, const Placement& placement) {
  const Placement& present = file.record().placement;
  FileOptions options = options_of(file.state().pointer().handle);
  options.provisional = placement.options.provisional;
  return present.layout == placement.layout && present.devices == placement.devices &&
         present.ssd_capacity == placement.ssd_capacity && options == placement.options &&
         std::ranges::none_of(file.backing().files(), &Backing::File::spill);
}

Source placed_source(PlacedFile& file, int fd) {
  return {[&file, fd](std::uint64_t offset, int whence) { return file.seek(fd, offset, whence); },
          [&file, fd](std::uint64_t offset, std::span<char> into) {
            std::size_t done = 0;
            while (done < into.size()) {
              const Piece rest{offset + done, &into[done], into.size() - done};
              Result<std::size_t> got = file.read(fd, {&rest, 1});
              if (!got) return got;
              if (*got == 0) break;
              done += *got;
            }
            return Result<std::size_t>(done);
          }};
}

Result<std::shared_ptr<PlacedFile>> place_empty(const LogicalFile& logical,
                                                const Placement& placement, bool just_made) {
  const std::shared_ptr<PlacedFile> file = HARL_TRY(create_empty(logical, placement, just_made));
  const Pointer pointer = file->state().pointer();
  const Status placed = [&]() -> Status {
    // Only for the switch, so that no one who opens the file has to wait for long.
    const Lease lease = HARL_TRY(Lease::take(logical.fd, true));
    const struct stat now = HARL_TRY(stat_of(logical.fd, kLogicalName));
    if (now.st_size != 0 || now.st_nlink != logical.status.st_nlink) return changed_meanwhile();
    file->state().with_user([&](User& /*user*/) { file->state().wrote_pointer(pointer); });
    return write_pointer(logical, pointer);
  }();
  // A failure may come after the switch, and only what surely is not named may be freed.
  const Result<std::optional<Pointer>> now = placed ? pointer : read_pointer(logical.fd);
  if (now && *now == pointer) return file;
  if (now) log::best_effort(file->lifetime().destroy());
  return Failure(placed.error());
}

Result<std::shared_ptr<PlacedFile>> place(int fd, Placement placement,
                                          const MoveProgress& progress) {
  std::optional<Lease> lease = HARL_TRY(Lease::take(fd, false));
  LogicalFile logical = HARL_TRY(LogicalFile::unnamed(fd));
  if (HARL_TRY(read_fresh_pointer(logical, Fresh::data_untouched)))
    return fail(EEXIST, "it is placed already");
  const struct stat before = logical.status;
  if (before.st_size > 0) placement.expected_size = static_cast<std::uint64_t>(before.st_size);
  return move_in(fd, placement, before, plain_source(fd, std::string(kLogicalName)), lease,
                 progress);
}

Result<std::shared_ptr<PlacedFile>> place_open(int fd, const Placement& placement) {
  constexpr std::uint64_t kLargest = 64 * kMiB;
  LogicalFile logical = HARL_TRY(LogicalFile::unnamed(fd));
  HARL_TRY(read_fresh_pointer(logical, Fresh::data_if_quick));
  const struct stat before = logical.status;
  if (may_be_pointer(before)) return fail(EAGAIN, "its size is a pointer's just now");
  std::string bytes;
  HARL_TRY(with_reopened(fd, O_RDONLY, [&](int own) -> Status {
    bytes = HARL_TRY(read_all(own, kLargest, kLogicalName));
    return {};
  }));
  if (bytes.size() != static_cast<std::size_t>(before.st_size))
    return fail(EBUSY, "it is being written");
  const Source source{
      [&](std::uint64_t offset, int whence) { return whence == SEEK_DATA ? offset : bytes.size(); },
      [&](std::uint64_t offset, std::span<char> into) {
        return bytes.copy(into.data(), into.size(), offset);
      }};
  std::optional<Lease> lease;
  return move_in(fd, placement, before, source, lease, {});
}

Status restore(int fd, const MoveProgress& progress, Unproven unproven) {
  return with_placed(fd, [&](PlacedFile& file) -> Status {
    // First, so that an attempt by someone who may only read changes nothing.
    HARL_TRY(with_reopened(fd, O_RDWR, [](int /*own*/) { return Status(); }));
    return move_out(
        file, fd, [&] { return pour_out(file, fd, progress); }, unproven);
  });
}

Status change_options(int fd, const FileOptions& options) {
  return with_placed(fd, [&](PlacedFile& file) {
    FileState& state = file.state();
    return state.exclusively(fd, [&]() -> Status {
      HARL_TRY(state.check_pointer(fd));
      Pointer pointer = state.pointer();
      if (options_of(pointer.handle) == options) return {};
      pointer.handle = with_options(pointer.handle, options);
      ++pointer.handle.version;
      const struct stat before = HARL_TRY(stat_of(fd, kLogicalName));
      const timespec modified = HARL_TRY(file.times().attributes(fd)).modified;
      if (!file.is_copy())
        HARL_TRY(state.edit(fd, [&](State& s) { s.handle_version = pointer.handle.version; }));
      state.announce_switch();
      HARL_TRY(write_pointer(fd, pointer));
      put_back(fd, before, modified);
      return {};
    });
  });
}

Status start_over(int fd, const Placement* placement) {
  // Data that cannot be reached cannot be freed either; fsck finds it when its device is back.
  if (const auto file = attach(fd); !file && file.error().code == EIO) return empty_out(fd);
  return with_placed(fd, [&](PlacedFile& file) {
    return move_out(
        file, fd,
        [&]() -> Status {
          file.state().announce_switch();
          if (placement == nullptr) return empty_out(fd);
          Handle handle = file.state().pointer().handle;
          ++handle.version;
          const auto draft = create_draft(HARL_TRY(LogicalFile::of(fd)), *placement, handle);
          if (!draft || !switch_to(fd, **draft, &file, complete(**draft, 0))) return empty_out(fd);
          file.state().control().writes.size.store(0);
          return {};
        },
        Unproven::move_if_at_rest);
  });
}

}  // namespace harl
