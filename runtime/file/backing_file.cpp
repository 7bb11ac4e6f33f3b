#include "runtime/file/backing_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "runtime/base/clock.hpp"
#include "runtime/device/advice.hpp"
#include "runtime/file/backing.hpp"

namespace harl {
namespace {

// A window is topped up when half of it is used, so that a disk transfers for several times as long
// as it seeks. An SSD holds more of each round, and must not run dry while a reader waits for a
// disk.
constexpr std::uint64_t kHddWindow = 16 * kMiB;
constexpr std::uint64_t kSsdWindow = 64 * kMiB;
constexpr std::uint64_t kWriteBackStep = 4 * kMiB;
constexpr std::uint64_t kExtent = 32 * kMiB;

std::uint32_t device_of(const Backing& backing, std::uint32_t part, bool spill) {
  const std::uint32_t own = backing.map().parts()[part].device;
  return spill ? backing.record().spill_device(own).value_or(own) : own;
}

int flags_for(Access access, const Folder& folder) {
  if (access == Access::direct) return O_RDWR | O_DIRECT;
  if (access == Access::write_through) return O_RDWR | O_DIRECT | O_DSYNC;
  return access == Access::read && folder.file_system().writers_keep_old_pages ? O_RDONLY : O_RDWR;
}

}  // namespace

BackingFile::BackingFile(Backing& backing, std::uint32_t part, bool spill)
    : part(part),
      spill(spill),
      device(device_of(backing, part, spill)),
      backing_(backing),
      fds_{HeldFd([this] { return open(Access::read); }),
           HeldFd([this] { return open(Access::write); }),
           HeldFd([this] { return open(Access::exact_write); }),
           HeldFd([this] { return open(Access::direct); }),
           HeldFd([this] { return open(Access::write_through); })},
      seeks_(backing.record().placement.devices[device].kind == DeviceClass::hdd) {}

std::uint64_t BackingFile::begin() const { return spill ? backing_.cut(part) : 0; }
std::uint64_t BackingFile::end() const { return spill ? kMaxOffset : backing_.cut(part); }
std::string BackingFile::name() const {
  return backing_.subfolder() + backing_name(backing_.record().file, part, spill);
}
std::string BackingFile::path() const { return backing_.presumed(device).path(name()); }

Status BackingFile::find(FunctionRef<Status(const Folder&)> look) {
  Status found = backing_.search(device, look);
  if (found || found.error().code != ENOENT) return found;
  return fail(EIO, text("device ", HARL_TRY(backing_.folder(device)).device(), " has lost ", path(),
                        "; run `harl fsck`"));
}

Folder::Habits* BackingFile::habits() const {
  const Folder* folder = backing_.found(device);
  return folder != nullptr ? &folder->habits() : nullptr;
}

const FileSystem& BackingFile::file_system() {
  static constexpr FileSystem kUnknown;
  if (backing_.found(device) == nullptr) static_cast<void>(status(false));
  const Folder* folder = backing_.found(device);
  return folder != nullptr ? folder->file_system() : kUnknown;
}

HeldFd& BackingFile::holder(Access access) {
  if (access == Access::exact_write && !file_system().widens_writes) access = Access::write;
  if (access == Access::write && !file_system().writers_keep_old_pages) access = Access::read;
  return fds_[static_cast<std::size_t>(access)];
}

Result<UniqueFd> BackingFile::open(Access access) {
  UniqueFd opened;
  HARL_TRY(find([&, own = name()](const Folder& folder) -> Status {
    const int flags = flags_for(access, folder);
    Result<UniqueFd> fd = folder.open(own, flags);
    if (!fd && (fd.error().code == EACCES || fd.error().code == EROFS))
      fd = folder.open(own, flags & ~O_ACCMODE);
    opened = HARL_TRY(std::move(fd));
    return {};
  }));
  if (access == Access::exact_write) HARL_TRY(keep_writes_exact(opened.get(), path()));
  return opened;
}

void BackingFile::expire(bool on_open) {
  if (!on_open || backing_.presumed(device).file_system().coherence != Coherence::at_open) {
    expiries_.fetch_add(1);
  } else if (!is_open()) {
    for (std::atomic<std::uint32_t>& fresh : fresh_) fresh.store(expiries_.load());
  }
}

Status BackingFile::freshen(Fresh wanted) {
  const bool data = wanted != Fresh::length;
  const std::uint32_t expiries = expiries_.load();
  if (fresh_[data ? 1 : 0].load() == expiries) return {};
  HARL_TRY(with(
      [&](int fd) {
        return file_system().may_be_stale() ? refresh(file_system(), fd, wanted, path()) : Status();
      },
      Access::read));
  fresh_[0].store(expiries);
  if (data || !file_system().may_be_stale()) fresh_[1].store(expiries);
  return {};
}

Result<struct stat> BackingFile::status(bool may_open) {
  struct stat status {};
  if (may_open || is_open()) {
    HARL_TRY(freshen(Fresh::length));
    return with([&](int fd) { return ::fstat(fd, &status) == 0 ? status : stat_of(fd, path()); },
                Access::read);
  }
  HARL_TRY(find([&](const Folder& folder) {
    return folder.status(name()).map([&](const struct stat& found) { status = found; });
  }));
  return status;
}

Result<std::uint64_t> BackingFile::length() {
  return static_cast<std::uint64_t>(HARL_TRY(status()).st_size);
}

std::uint64_t BackingFile::quick_length() {
  const HeldFd::Pin pin =
      fresh_[0].load() == expiries_.load() ? fds_[0].pin_if_open() : HeldFd::Pin();
  return pin ? static_cast<std::uint64_t>(std::max<off_t>(::lseek(pin.fd(), 0, SEEK_END), 0)) : 0;
}

Status BackingFile::extend_to(std::uint64_t least) {
  if (HARL_TRY(length()) >= least) return {};
  return with(
      [&](int fd) {
        // Unlike a truncation, this cuts off nothing that another node has written since.
        const bool grown =
            file_system().shared && ::fallocate(fd, 0, static_cast<off_t>(least - 1), 1) == 0;
        return grown ? Status() : set_length(fd, least, path());
      },
      Access::write);
}

Status BackingFile::cut_to(std::uint64_t most) {
  if (HARL_TRY(length()) <= most) return {};
  return with([&](int fd) { return set_length(fd, most, path()); }, Access::write);
}

Status BackingFile::extend_in_turn(std::uint64_t least) {
  // A description of its own for the lock, since threads and forked children share the held one.
  const UniqueFd fd = HARL_TRY(open(Access::write));
  const std::string own = path();
  HARL_TRY(lock_byte(fd.get(), F_WRLCK, 0, true, own));
  const PromptUnlock unlock(file_system(), fd.get());
  HARL_TRY(refresh(file_system(), fd.get(), Fresh::length, own));
  const auto length = static_cast<std::uint64_t>(HARL_TRY(stat_of(fd.get(), own)).st_size);
  return length >= least ? Status() : set_length(fd.get(), least, own);
}

// One that is not open has been through a close, which has sent them.
Status BackingFile::send_writes() {
  for (HeldFd& fd : fds_) {
    if (const HeldFd::Pin pin = fd.pin_if_open()) HARL_TRY(harl::send_writes(pin.fd(), path()));
  }
  return {};
}

Status BackingFile::sync(bool data_only) {
  const auto sync = [&](int fd) -> Status {
    if (retry_interrupted([&] { return data_only ? ::fdatasync(fd) : ::fsync(fd); }) == 0)
      return {};
    return fail_errno("sync", path());
  };
  if (backing_.has_read_around()) {
    if (const HeldFd::Pin pin = holder(Access::write).pin_if_open())
      keep_together(pin.fd(), {0, kMaxOffset});
  }
  // An error is kept for each description that was open when it struck.
  for (const Access access : {Access::write, Access::exact_write}) {
    if (const HeldFd::Pin pin = fds_[static_cast<std::size_t>(access)].pin_if_open())
      HARL_TRY(sync(pin.fd()));
  }
  return with(sync, Access::read);
}

Streams::Window BackingFile::window() const {
  return {seeks_ ? kHddWindow : kSsdWindow, backing_.has_read_through()};
}

void BackingFile::advise(Range wanted) {
  if (wanted.length == 0 || !file_system().takes_advice) return;
  if (const Result<HeldFd::Pin> pin = holder(Access::read).pin())
    read_ahead(backing_.presumed(device), pin->fd(), wanted);
}

// A quarter of the window keeps a device busy for some 60 ms.
void BackingFile::read_ahead_from_start() { advise({begin(), window().bytes / 4}); }

void BackingFile::read_ahead_of(Range request) {
  // Advice fills the cache in single pages. Where data comes quickly anyway, that costs more than
  // the waiting that it saves.
  if (const Range next = reads_.after_read(request, window());
      next.length > 0 && (backing_.has_read_through() || !pace_.is_quick(monotonic_ns())))
    advise(next);
  pace_.add(request.length);
  if (!backing_.has_read_around()) return;
  if (const Range block = neighbourhoods_.after_read(request); block.length > 0) {
    // The request comes first, so that the reader can go on to start the other devices.
    advise({request.offset, block.end() - request.offset});
    advise({block.offset, request.offset - block.offset});
  }
}

bool BackingFile::note_read(Range request) {
  if (backing_.has_read_around() && !neighbourhoods_.knows(request.offset)) return false;
  if (!reads_.note_read(request, window())) return false;
  pace_.add(request.length);
  return true;
}

// Blocks are given out in the order of write-back, which would shuffle several writers' shares.
void BackingFile::keep_together(int fd, Range range) {
  if (!seeks_ || spill || file_system().remote) return;
  const std::uint64_t allowed = kMostFilling * written_bytes_.load();
  const std::uint64_t filled =
      fill_holes(fd, range, allowed - std::min(allowed, filled_bytes_.load()));
  filled_bytes_.fetch_add(filled);
  if (filled > 0) backing_.note_filled_holes();
}

void BackingFile::write_back_behind(Range request) {
  written_bytes_.fetch_add(request.length, std::memory_order_relaxed);
  if (!backing_.has_early_write_back()) return;
  const Range written = writes_.after_write(request, kWriteBackStep);
  if (seeks_) backing_.note_held_bytes(static_cast<std::int64_t>(request.length - written.length));
  if (written.length == 0 || !file_system().takes_advice) return;
  const HeldFd::Pin pin = holder(Access::write).pin_if_open();
  if (!pin) return;
  const std::uint64_t first = written.offset / kExtent * kExtent;
  const std::uint64_t last = (written.end() + kExtent - 1) / kExtent * kExtent;
  if (filled_to_.exchange(last) != last) keep_together(pin.fd(), {first, last - first});
  start_write_back(pin.fd(), written);
}

Status BackingFile::trim() {
  if (!seeks_ || spill) return {};
  const std::uint64_t same = HARL_TRY(length());
  return with([&](int fd) { return set_length(fd, same, path()); }, Access::write);
}

Result<bool> BackingFile::may_write_behind(std::uint64_t bytes) {
  if (spill || !file_system().reports_full_late || !backing_.record().spill_device(device))
    return true;
  const auto wanted = static_cast<std::int64_t>(bytes);
  const bool current = tick_ns() < credit_until_.load();
  if (current && credit_.load() < 0) return false;
  if (current && credit_.fetch_sub(wanted) >= wanted) return true;
  HARL_TRY(send_writes());  // so that the server counts them
  const auto credit = static_cast<std::int64_t>(safe_to_cache(backing_.presumed(device).device()));
  credit_.store(credit - wanted);
  credit_until_.store(tick_ns() + kSecond);
  return credit >= wanted;
}

}  // namespace harl
