#include "shim/core/opening.hpp"

#include <fcntl.h>
#include <sched.h>
#include <unistd.h>

#include <set>

#include "runtime/base/addresses.hpp"
#include "runtime/base/log.hpp"
#include "runtime/base/memory.hpp"
#include "runtime/file/reopen.hpp"
#include "runtime/mover/mover.hpp"
#include "shim/core/intent.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/naming.hpp"
#include "shim/core/small_file.hpp"
#include "shim/core/stream_hooks.hpp"
#include "shim/core/truncation.hpp"
#include "shim/mpi/ranks/mixed_job.hpp"

namespace harl::shim {
namespace {

// Lustre's O_LOV_DELAY_CREATE: the new file takes no write until an ioctl has set its striping.
bool awaits_striping(int flags) { return (flags & (O_NOCTTY | O_ASYNC)) == (O_NOCTTY | O_ASYNC); }

// A link count of 0 is all that some file systems give.
bool is_named(int fd, const struct stat& status) { return status.st_nlink > 0 || !has_no_name(fd); }

Status check_writable(const PlacedFile& file, const Folder& home) {
  Status locks = file.is_copy() ? Status() : home.check_locks();
  if (!locks) locks.error().message += ". To write this file here, run `harl restore` on it first";
  return locks;
}

// Record locks survive exec, and opening one of these files again would drop them.
std::set<std::pair<dev_t, ino_t>>& inherited_files() {
  static auto* const files = new std::set<std::pair<dev_t, ino_t>>;
  return *files;
}

// What is left of a pointer must not pass for a plain file. A descriptor that cannot read it is
// worth another open only under the roots.
Status check_plain(const LogicalFile& file, bool managed) {
  const bool may_reopen =
      managed && !inherited_files().contains({file.status.st_dev, file.status.st_ino});
  return serves(file.flags, O_RDONLY) || may_reopen ? check_for_remnant(file) : Status();
}

// Null for a plain file.
Result<std::shared_ptr<PlacedFile>> attach_for_use(LogicalFile& logical, const Opening& opening) {
  for (;; logical.status = HARL_TRY(status_of(logical.fd))) {
    std::shared_ptr<PlacedFile> file = HARL_TRY(attach(logical));
    if (!file) {
      const Status plain = opening.checks_late || opening.has_copy
                               ? Status()
                               : check_plain(logical, opening.managed);
      // Another node has just placed it, and this one had the old size cached.
      if (!plain && !may_be_pointer(logical.status) &&
          may_be_pointer(HARL_TRY(status_of(logical.fd))))
        continue;
      return plain.map([&] { return file; });
    }
    const Status checked = [&]() -> Status {
      HARL_TRY(file->check_current(logical.fd));
      if (writes(logical.flags) && file->state().standing() != Standing::owner)
        return restore(logical.fd).and_then([] { return Status(fail(kMoved)); });
      if (file->is_copy()) note_opened_copy();
      file->follow_unseen_chmod(logical.fd);
      if (writes(logical.flags)) HARL_TRY(check_writable(*file, file->state().home()));
      file->syncer().revalidate(true);
      // A write could cover up lost data, so a writer checks for it first.
      return writes(logical.flags) ? file->size().check(logical.fd) : Status();
    }();
    if (checked) return file;
    if (!file->state().moved_away(logical.fd, checked.error())) return Failure(checked.error());
  }
}

// Places the file if this process has won the right to, or else attaches it if it is placed.
Result<std::shared_ptr<PlacedFile>> place_or_attach(LogicalFile& logical, Opening& opening,
                                                    Gate& share) {
  if (opening.alone && writes(logical.flags) && logical.status.st_size == 0 &&
      !(opening.just_made && awaits_striping(logical.flags)) &&
      !stays_small(*opening.decision.placement, logical.fd, 0)) {
    Result<std::shared_ptr<PlacedFile>> placed =
        place_empty(logical, *opening.decision.placement, opening.just_made);
    if (placed) return placed;
    opening.note(placed.error());
  }
  opening.alone.reset();
  if (may_be_pointer(logical.status) || !opening.decision.placement) {
    Result<std::shared_ptr<PlacedFile>> file = attach_for_use(logical, opening);
    if (file && *file && writes(logical.flags) &&
        opening.takes_back(**file, session::Decision::Return::if_written)) {
      opening.unmeasured([&] { log::best_effort(restore(logical.fd)); });
      HARL_TRY(logical.refresh_status());
      return attach_for_use(logical, opening);
    }
    if (!file || *file || !opening.decision.placement) return file;
  }
  // With a share of the gate held, the file cannot be placed after the look that follows.
  share = Gate::share(opening.decision.gate, opening.path).value_or(Gate());
  HARL_TRY(logical.refresh_status());
  return attach_for_use(logical, opening);
}

// A program that writes directly to standard error, as the dynamic loader does, passes no wrapper.
void check_standard_stream(int fd, Description& description) {
  if (fd == STDERR_FILENO) {
    if (description.make_plain(fd, Route::standard_error) != 0) log::mute();
  } else if (fd <= STDOUT_FILENO && !hook_streams()) {
    description.make_plain(fd, Route::handed_over);
  }
}

// A small file that may yet be placed pays for that, and so counts as placed.
void observe(Description& description, const Opening& opening, const LogicalFile& logical,
             const PlacedFile* file, bool sees_streams) {
  std::uint64_t stored = kStoredPlain;
  if (description.small) stored = stamp_of(description.small->placement->layout);
  if (file != nullptr) stored = stamp_of(file->record().placement.layout);
  if (description.copied) stored = description.copied->stored();
  Observer& observer = description.observer;
  observer.start(description.path(), opening.decision, stored, logical.status.size());
  // A new file's size is not known yet, so its family must be one of small files.
  const bool is_only_timed = file == nullptr && !opening.decision.placement &&
                             !opening.decision.copy && !opening.decision.trace &&
                             (!opening.just_made || opening.decision.trace_if_large);
  observer.stopwatch.stand_for(sampling::note(logical.flags, logical.status.size(),
                                              opening.just_made, is_only_timed && sees_streams));
  if (open_began == 0) return;
  observer.stopwatch.add_wait(writes(logical.flags) ? Operation::write : Operation::read,
                              std::exchange(open_began, 0) + opening.decision.waited_ns);
}

// The file's head is looked at once: by the open or its late check, or for the copy.
void find_copy(Description& description, Opening& opening, const LogicalFile& logical) {
  if (!opening.decision.copy || may_be_pointer(logical.status) || logical.status.st_size == 0)
    return;
  look_up_all();
  description.copied =
      std::make_unique<CopiedReads>(opening.decision, opening.path, logical, description.observer);
  CopyReader& reader = description.copied->reader();
  opening.has_copy = reader.has_copy();
  if (opening.has_copy) opening.checks_late = false;
  if (!opening.checks_late) reader.original().note_sound_head();
}

Status track(LogicalFile& logical, Opening& opening, bool can_fail) {
  const int fd = logical.fd;
  if (can_fail && may_be_pointer(logical.status) && !has_memory_for(0))
    return fail(ENOMEM, "there is no memory to open a placed file");
  const Ref description = Ref::make(opening.path, logical.flags);
  find_copy(*description, opening, logical);
  Result<std::shared_ptr<PlacedFile>> file = place_or_attach(logical, opening, description->gate);
  if (!file || *file) description->copied = nullptr;
  opening.alone.reset();
  if (file && *file) {
    // An open that has made the file or emptied it must not fail any more.
    const Status reserved = HeldFd::keep_reserve();
    if (!reserved && !opening.just_made && !opening.truncated) file = Failure(reserved.error());
  }
  if (!file && can_fail) return Failure(file.error());
  if (!file)
    description->refuse(file.error());
  else
    description->serve(*file);
  if (description->placed()) mpi::stop_if_job_is_mixed(opening.path);
  if (description->placed())
    description->gate = Gate();
  else if (!opening.managed)
    return {};

  if (const auto& placement = opening.decision.placement;
      placement && placement->options.small_limit > 0 &&
      !(description->copied && opening.decision.places_only_empty)) {
    if (const Result<Gauge*> gauge = Gauge::of(fd)) {
      SmallFile& small = description->small.emplace();
      small.placement = placement;
      small.gate = opening.decision.gate;
      small.gauge = *gauge;
      small.inode = logical.status.st_ino;
      small.opened_at = sharings();
      if (!can_fail) description->pin_plain();  // it came from another process
    }
  }
  const bool sees_streams = opening.checks_late || hook_streams();
  if (opening.managed)
    observe(*description, opening, logical, file ? file->get() : nullptr, sees_streams);
  if (all_plain.load() && description->make_plain(fd, all_plain_route.load()) != 0 && can_fail)
    return fail(errno);
  duplicated(fd, description);
  return {};
}

Opening name_opened(const LogicalFile& logical, const OpenedAs& how, bool managed) {
  if (may_be_pointer(logical.status)) {
    look_up_all();
    return {path_of_pointer(logical, how.directory, how.path), how.flags, managed};
  }
  if (!managed) return {"", how.flags, false};
  if (auto guessed = Opening::by_guess(how.directory, how.path, how.flags, logical.status.size()))
    return std::move(*guessed);
  return {path_of(logical.fd), how.flags};
}

Status look_at(int fd, const OpenedAs& how, bool managed, bool can_fail) {
  const int flags = how.flags;
  const Result<FileStatus> status = status_of(fd);
  if (!status || !S_ISREG(status->st_mode) || (flags & O_PATH) != 0) return {};
  LogicalFile logical{fd, flags, *status};
  const bool candidate = may_be_pointer(*status);
  Opening opening = name_opened(logical, how, managed && is_named(fd, *status));
  logical.path = opening.path;
  if (!can_fail && opening.managed) inherited_files().emplace(status->st_dev, status->st_ino);
  if (!opening.managed) sampling::note(flags, status->size(), how.just_made, false);
  if (!candidate && !opening.managed && check_plain(logical, false)) return {};
  opening.just_made = how.just_made;
  if (how.just_made) opening.pass_gate();
  opening.checks_late = can_fail && opening.managed && !all_plain.load() && hook_streams() &&
                        late_check::may_wait(fd, flags, *status, opening.decision.copy != nullptr);
  const Status tracked = track(logical, opening, can_fail);
  if (tracked && opening.checks_late) late_check::postpone(fd, *status);
  if (tracked) return {};
  if (has_vanished(fd, tracked.error())) return fail(kVanished);
  report(opening.path, tracked.error());
  return fail(errno);
}

void place_existing(const Opening& opening, std::uint64_t size) {
  const Result<UniqueFd> fd = open_file(opening.path, O_RDWR | O_NONBLOCK | O_NOFOLLOW);
  if (!fd || stays_small(*opening.decision.placement, fd->get(), size)) return;
  // Nothing shows whether a program without the library is reading it on another node.
  if (FileSystem::at(opening.path).shared) return;
  const auto placed = place(fd->get(), *opening.decision.placement);
  // What is left of a pointer is reported by the open itself.
  if (!placed && placed.error().message != damaged_pointer().value().message)
    opening.note(placed.error());
}

}  // namespace

bool has_vanished(int fd, const Error& error) {
  return (error.code == EIO || error.code == ENOENT) && has_no_name(fd);
}

Served<int> open_with_care(int directory, const char* path, int flags, mode_t mode) {
  if ((flags & (O_ACCMODE | O_TRUNC)) == O_RDONLY) return std::nullopt;
  const int saved = errno;
  const Section section;
  // With O_EXCL a plain file is new, or the open fails, so there is nothing to look at first.
  const bool is_exclusive = (flags & (O_CREAT | O_EXCL)) == (O_CREAT | O_EXCL);
  std::optional<Opening> opening;
  if (is_exclusive && !is_readable_text(path)) return std::nullopt;
  if (is_exclusive) opening = Opening::by_guess(directory, path, flags, 0);
  struct stat status {};
  bool existed = !opening && ::fstatat(directory, path, &status, AT_SYMLINK_NOFOLLOW) == 0;
  const bool is_link = existed && S_ISLNK(status.st_mode) && (flags & O_NOFOLLOW) == 0;
  if (is_link) existed = ::fstatat(directory, path, &status, 0) == 0;
  const bool creates = !existed && (opening || errno == ENOENT) && (flags & O_CREAT) != 0;
  errno = saved;
  if (existed ? !S_ISREG(status.st_mode) : !creates) return std::nullopt;

  // A file that may be placed already is just opened. Any other has to pass the gate first.
  const bool truncates = (flags & O_TRUNC) != 0;
  if (!existed || !may_be_pointer(status)) {
    const auto size = static_cast<std::uint64_t>(existed ? status.st_size : 0);
    if (!is_exclusive && !is_link) opening = Opening::by_guess(directory, path, flags, size);
    if (!opening) {
      const auto pin = [&] { return ::openat(directory, path, O_PATH | O_CLOEXEC); };
      const UniqueFd probe(existed ? with_room(pin) : -1);
      if (existed && !probe && errno == EMFILE) return -1;
      opening.emplace(probe ? path_of(probe.get()) : path_to_be(directory, path, is_link), flags,
                      !probe || is_named(probe.get(), status));
    }
    errno = saved;
    if (!opening->managed) return std::nullopt;
    if (writes(flags) && !(existed && is_exclusive)) opening->pass_gate();
    if (opening->alone && existed && !truncates && status.st_size > 0 &&
        !opening->decision.places_only_empty && !close_would_drop_locks(status))
      opening->unmeasured([&] { place_existing(*opening, size); });
  }

  UniqueFd fd(with_room([&] { return ::openat(directory, path, flags & ~O_TRUNC, mode); }));
  if (!fd) return -1;
  install(fd.get(), {});
  const Status done = [&]() -> Status {
    LogicalFile logical{fd.get(), flags, HARL_TRY(status_of(fd.get()))};
    if (!S_ISREG(logical.status.st_mode)) return {};
    // Another node may just have placed it, or restored it.
    if (logical.file_system().may_be_stale()) HARL_TRY(logical.refresh_status());
    if (may_be_pointer(logical.status)) look_up_all();
    if (!opening) opening.emplace(path_of(fd.get()), flags, is_named(fd.get(), logical.status));
    logical.path = opening->path;
    opening->just_made = !existed && logical.status.st_size == 0;
    if (truncates && !opening->just_made) {
      if (!writes(flags) && ::eaccess(proc_path(fd.get()).c_str(), W_OK) != 0) return fail(errno);
      HARL_TRY(truncate_opened(logical, *opening));
      logical.status = HARL_TRY(status_of(fd.get()));
    }
    return track(logical, *opening, true);
  }();
  if (!done && has_vanished(fd.get(), done.error())) return report("", {kVanished, {}});
  if (!done) return report(opening ? opening->path : path, done.error());
  errno = saved;
  return fd.release();
}

int opened(int fd, const OpenedAs& how) {
  if (fd < 0) return fd;
  int error = errno;
  install(fd, {});
  if (all_plain.load() || !sampling::leaves_out(fd, how.flags)) {
    const Section section;
    if (const Status looked = look_at(fd, how, true, true); !looked) {
      ::close(std::exchange(fd, -1));
      error = looked.error().code;
    }
  }
  errno = error;
  return fd;
}

void received(int fd, bool managed) {
  const int saved = errno;
  const Section section;
  install(fd, {});
  [[maybe_unused]] const Status looked = look_at(fd, {::fcntl(fd, F_GETFL)}, managed, false);
  errno = saved;
}

Ref duplicated(int fd, const Ref& description) {
  Ref previous = install(fd, description);
  if (description && fd >= 0) check_standard_stream(fd, *description);
  return previous;
}

int keep_all_plain(Route route) {
  all_plain_route.store(route);
  all_plain.store(true);
  late_check::settle_all();
  for (int fd = next_tracked(0); fd >= 0; fd = next_tracked(fd + 1)) {
    const Ref description = lookup(fd);
    if (description && description->make_plain(fd, route) != 0) return -1;
  }
  return 0;
}

int before_clone(std::uint64_t flags) {
  const bool shares_only_descriptors = (flags & (CLONE_FILES | CLONE_VM)) == CLONE_FILES;
  return shares_only_descriptors && role() != Role::off ? keep_all_plain(Route::handed_over) : 0;
}

}  // namespace harl::shim
