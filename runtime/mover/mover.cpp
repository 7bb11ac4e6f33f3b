#include "runtime/mover/mover.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "runtime/base/log.hpp"
#include "runtime/mover/lease.hpp"
#include "runtime/store/reopen.hpp"

namespace harl {
namespace {

constexpr std::string_view kName = "the file";

void best_effort(const Status& outcome) {
  if (!outcome) log::info(describe(outcome.error()));
}

Sink reporting(Sink sink, const MoveProgress& progress, std::uint64_t size) {
  return [=, sink = std::move(sink)](std::uint64_t offset, std::span<char> bytes) -> Status {
    HARL_TRY(sink(offset, bytes));
    return progress ? progress(offset + bytes.size(), size) : Status();
  };
}

Sink placed_sink(PlacedFile& file) {
  return [&file](std::uint64_t offset, std::span<char> bytes) -> Status {
    for (Piece rest{offset, bytes.data(), bytes.size()}; rest.length > 0;) {
      const std::size_t done = HARL_TRY(file.write(-1, {&rest, 1}));
      rest = {rest.offset + done, rest.data + done, rest.length - done};
    }
    return {};
  };
}

Status sync_logical(int fd) {
  return with_reopened(fd, O_RDONLY, [](int own) { return sync_file(own, kName); });
}

// Writing the pointer or the data must not show as a change of the file.
void put_back(int fd, const struct stat& before, const timespec& modified) {
  const std::array<timespec, 2> times = {before.st_atim, modified};
  ::utimensat(AT_FDCWD, proc_path(fd).c_str(), times.data(), 0);
  if ((before.st_mode & (S_ISUID | S_ISGID)) != 0) ::chmod(proc_path(fd).c_str(), before.st_mode);
}

struct Contents {
  Source source;
  std::uint64_t size = 0;
  timespec modified = {};
};

// Fills a new store and points the file at it. `may_switch` has the last word.
Result<std::shared_ptr<PlacedFile>> move_in(int fd, Placement placement, const Handle& handle,
                                            const Contents& contents, const MoveProgress& progress,
                                            FunctionRef<Status()> may_switch) {
  const struct stat before = HARL_TRY(stat_of(fd, kName));
  if (before.st_uid != ::geteuid() && ::geteuid() != 0)
    return fail(EPERM, "only its owner can place it");
  if (contents.size > 0) placement.expected_size = contents.size;
  const std::shared_ptr<PlacedFile> file =
      HARL_TRY(PlacedFile::create(placement, fd, with_options(handle, placement.options)));
  const Status switched = [&]() -> Status {
    if (contents.size > 0) {
      HARL_TRY(copy_data(contents.source, reporting(placed_sink(*file), progress, contents.size), 0,
                         contents.size));
      HARL_TRY(file->truncate(-1, contents.size));
      const std::array<timespec, 2> times = {before.st_atim, contents.modified};
      HARL_TRY(file->set_times(-1, times.data()));
      HARL_TRY(file->sync(-1, false));
    }
    HARL_TRY(may_switch());
    return write_pointer(fd, file->pointer());
  }();
  if (!switched) {
    // A failure may come after the switch, and only what surely is not named may be freed.
    const Result<std::optional<Pointer>> now = read_pointer(fd);
    if (now && *now != file->pointer()) best_effort(file->destroy());
    if (!now || *now != file->pointer()) return Failure(switched.error());
    best_effort(switched);
  }
  if (contents.size > 0) put_back(fd, before, contents.modified);
  best_effort(file->edit_state(-1, [](State& state) { state.moving = false; }));
  return file;
}

// Runs `leave`, which makes the logical file stop naming `file`, and then frees the data.
Status move_out(PlacedFile& file, int fd, FunctionRef<Status()> leave) {
  return file.exclusively(fd, [&]() -> Status {
    if (file.is_copy()) return leave();
    if (file.open_elsewhere()) {
      return fail(EBUSY, "another node or user has it open; try again when it is closed there");
    }
    State state = file.state();
    state.moving = true;
    HARL_TRY(file.save(state));
    Status left = leave();
    const Result<std::optional<Pointer>> now = read_pointer(fd);
    if (!now) return left;
    state = file.state();
    state.moving = false;
    if (*now && (*now)->file == file.record().file) {
      best_effort(file.save(state));
      return left;
    }
    if (state.durable) HARL_TRY(sync_logical(fd));
    if (state.disown(HARL_TRY(inode_of(fd))))
      best_effort(file.save(state));
    else
      best_effort(file.destroy());
    return left;
  });
}

// Calls act(file) until the file holds still; does nothing once it is plain.
Status with_placed(int fd, FunctionRef<Status(PlacedFile&)> act) {
  for (;;) {
    const std::shared_ptr<PlacedFile> file = HARL_TRY(PlacedFile::attach(fd));
    if (!file) return {};
    Status done = act(*file);
    if (done || done.error().code != kMoved) return done;
  }
}

Result<Contents> contents_of(PlacedFile& file, int fd) {
  const std::uint64_t size = HARL_TRY(file.size(fd));
  return Contents{placed_source(file, fd), size, HARL_TRY(file.attributes(fd)).modified};
}

// The pointer moves behind where the data will be, and cutting it off is the switch.
Status pour_out(PlacedFile& file, int fd, const MoveProgress& progress) {
  const struct stat before = HARL_TRY(stat_of(fd, kName));
  const Contents contents = HARL_TRY(contents_of(file, fd));
  const Pointer pointer = file.pointer();
  const std::string trailer = HARL_TRY(format_pointer(pointer));
  const auto edit = [&](FunctionRef<Status(int)> step) { return with_reopened(fd, O_RDWR, step); };
  const Sink sink = [&](std::uint64_t offset, std::span<char> bytes) {
    return edit([&](int own) { return plain_sink(own, std::string(kName))(offset, bytes); });
  };

  HARL_TRY(write_pointer(fd, pointer));  // drops what an earlier attempt left
  const Status poured = [&]() -> Status {
    HARL_TRY(edit([&](int own) -> Status {
      const std::uint64_t at = (contents.size / kPointerPeriod + 1) * kPointerPeriod;
      const Status trailed = write_at(own, trailer, at, kName);
      if (!trailed) best_effort(set_length(own, kPointerSize, kName));
      return trailed.and_then([&] { return sync_file(own, kName); });
    }));
    HARL_TRY(copy_data(contents.source, reporting(sink, progress, contents.size), kPointerSize,
                       contents.size));
    // The head goes last: until then, a look at the file still shows what it is.
    std::string head(kPointerSize, '\0');
    HARL_TRY(contents.source.read(0, head));
    HARL_TRY(sink(0, head));
    file.announce_switch();
    return edit([&](int own) -> Status {
      HARL_TRY(sync_file(own, kName));
      return set_length(own, contents.size, kName);
    });
  }();
  if (!poured) best_effort(write_pointer(fd, pointer));
  put_back(fd, before, contents.modified);
  return poured.and_then([&] { return sync_logical(fd); });
}

Status move_across(PlacedFile& file, int fd, const Placement& placement, const Contents& contents,
                   const MoveProgress& progress) {
  Handle handle = file.pointer().handle;
  ++handle.version;
  HARL_TRY(move_in(fd, placement, handle, contents, progress, [&] {
    file.announce_switch();
    return Status();
  }));
  return {};
}

Status empty_out(int fd) {
  return with_reopened(fd, O_RDWR, [](int own) { return set_length(own, 0, kName); });
}

}  // namespace

bool starts_as_program(std::string_view first_bytes) { return first_bytes.starts_with("\177ELF"); }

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

Result<std::shared_ptr<PlacedFile>> place(int fd, const Placement& placement,
                                          const MoveProgress& progress) {
  std::optional<Lease> lease;
  // An empty file is leased only for the switch, so that no one who opens it has to wait.
  const bool empty = HARL_TRY(stat_of(fd, kName)).st_size == 0;
  if (!empty) lease.emplace(HARL_TRY(Lease::take(fd, false)));
  const struct stat before = HARL_TRY(stat_of(fd, kName));
  const Contents contents{plain_source(fd, std::string(kName)),
                          empty ? 0 : static_cast<std::uint64_t>(before.st_size), before.st_mtim};
  if (!empty) {
    if (HARL_TRY(read_pointer(fd))) return fail(EEXIST, "it is placed already");
    std::string head(4, '\0');
    HARL_TRY(contents.source.read(0, head));
    if (starts_as_program(head))
      return fail(ENOEXEC, "it is a program or library, which must stay plain");
  }
  const MoveProgress watched = [&](std::uint64_t done, std::uint64_t size) -> Status {
    HARL_TRY(lease->check());
    return progress ? progress(done, size) : Status();
  };
  return move_in(fd, placement, {}, contents, watched, [&]() -> Status {
    if (empty) lease.emplace(HARL_TRY(Lease::take(fd, true)));
    HARL_TRY(lease->check());
    const struct stat now = HARL_TRY(stat_of(fd, kName));
    if (static_cast<std::uint64_t>(now.st_size) != contents.size ||
        now.st_mtim.tv_sec != before.st_mtim.tv_sec ||
        now.st_mtim.tv_nsec != before.st_mtim.tv_nsec) {
      return fail(EBUSY,
                  "it changed while it was being placed; try again when its writer has ended");
    }
    return {};
  });
}

Status restore(int fd, const MoveProgress& progress) {
  return with_placed(fd, [&](PlacedFile& file) {
    return move_out(file, fd, [&] { return pour_out(file, fd, progress); });
  });
}

Status relay(int fd, const Placement& placement, const MoveProgress& progress) {
  return with_placed(fd, [&](PlacedFile& file) {
    return move_out(file, fd, [&]() -> Status {
      return move_across(file, fd, placement, HARL_TRY(contents_of(file, fd)), progress);
    });
  });
}

Status start_over(int fd, const Placement* placement) {
  // Data that cannot be reached cannot be freed either; fsck finds it when its device is back.
  if (const auto file = PlacedFile::attach(fd); !file && file.error().code == EIO)
    return empty_out(fd);
  return with_placed(fd, [&](PlacedFile& file) {
    return move_out(file, fd, [&]() -> Status {
      if (placement != nullptr && move_across(file, fd, *placement, {}, {})) return {};
      file.announce_switch();
      return empty_out(fd);
    });
  });
}

}  // namespace harl
