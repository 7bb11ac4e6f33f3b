#include "shim/core/description.hpp"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include <cstring>

#include "runtime/base/addresses.hpp"
#include "runtime/base/log.hpp"
#include "runtime/mover/mover.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/small_file.hpp"
#include "shim/limits.hpp"

namespace harl::shim {
namespace {

constexpr int kKnownFlags = RWF_HIPRI | RWF_DSYNC | RWF_SYNC | RWF_NOWAIT | RWF_APPEND;
constexpr int kNoAppend = 0x20;  // RWF_NOAPPEND and RWF_ATOMIC, which older headers lack
constexpr int kAtomic = 0x40;
constexpr std::size_t kMagicSize = 4;  // of an ELF file

ssize_t refuse_with(int code) {
  errno = code;
  return -1;
}

// The errno that the call's flags get, or 0. The kernel judges the newer ones, on the pointer, in a
// call that then fails for its address. Apart from the two named ones, they are only hints.
int refusal_of_flags(const Call& call) {
  if ((call.flags & ~kKnownFlags) == 0) return 0;
  const int saved = errno;
  const iovec nowhere{nullptr, 1};
  const auto real = call.direction == Direction::read ? REAL(preadv2) : REAL(pwritev2);
  const bool is_unknown = real(call.fd, &nowhere, 1, 0, call.flags) < 0 && errno == EOPNOTSUPP;
  errno = saved;
  if (is_unknown) return EOPNOTSUPP;
  return (call.flags & kNoAppend) != 0 && (call.flags & RWF_APPEND) != 0 ? EINVAL : 0;
}

// How many of a write's bytes come before the first bad address. The kernel would stop there, but a
// device whose stripe lies further on would not.
std::size_t bytes_before_fault(const Call& call, std::size_t total) {
  Pieces pieces(call, 0, total);
  AddressCheck check(AddressCheck::Need::readable);
  for (const Piece& piece : pieces.all()) check.add(piece.data, piece.length);
  if (check.passes()) return total;
  for (const Piece& piece : pieces.all()) {
    if (const std::size_t good = readable_bytes(piece.data, piece.length); good < piece.length)
      return piece.offset + good;
  }
  return total;
}

// After a write near the start. The magic number may have come in several.
bool holds_program(PlacedFile& file, const Call& call, std::uint64_t offset, std::size_t written) {
  if (offset == 0 && std::min(call.vectors->iov_len, written) >= kMagicSize)
    return starts_as_program({static_cast<const char*>(call.vectors->iov_base), kMagicSize});
  std::array<char, kMagicSize> head = {};
  const Piece piece{0, head.data(), head.size()};
  return file.read(call.fd, {&piece, 1}) && starts_as_program({head.data(), head.size()});
}

std::string_view route_words(Route route) {
  switch (route) {
    case Route::mmap:
      return "mmap";
    case Route::linux_aio:
      return "Linux AIO";
    case Route::io_uring:
      return "io_uring";
    case Route::executed:
      return "running it";
    case Route::handed_over:
      return "code that the library cannot reach";
    case Route::standard_error:
      return "standard error";
  }
  return "its use";
}

struct DirectAlignment {
  std::uint32_t addresses;
  std::uint32_t offsets;
};

// Linux tells it from 6.1. Older headers have no names for the request and its place in the answer.
std::optional<DirectAlignment> direct_alignment(int fd) {
  constexpr unsigned kRequest = 0x2000;  // STATX_DIOALIGN
  constexpr std::size_t kPlace = 0x98;   // of stx_dio_mem_align
  struct statx status {};
  if (REAL(statx)(fd, "", AT_EMPTY_PATH, kRequest, &status) != 0) return std::nullopt;
  DirectAlignment found{};
  std::memcpy(&found, reinterpret_cast<const char*>(&status) + kPlace, sizeof found);
  if ((status.stx_mask & kRequest) == 0 || found.offsets == 0) return std::nullopt;
  return found;
}

}  // namespace

int report(std::string_view path, const Error& error) {
  if (!error.message.empty()) log::error(text(escape_name(path), ": ", error.message));
  errno = error.code > 0 ? error.code : EIO;
  return -1;
}

bool beyond_size_limit(std::uint64_t size) {
  if (size <= size_limit()) return false;
  if (size <= kMaxOffset) ::raise(SIGXFSZ);
  errno = EFBIG;
  return true;
}

Description::~Description() {
  finish(-1);
  if (small && writable() && !placed() && routes_.load() == 0) after_small_close(*this);
}

void Description::switch_to_placed(int fd, FunctionRef<Status()> place) {
  const std::lock_guard lock(mutex_);
  if (file_.load() != nullptr) return;
  switching_.store(true);
  if (const Status placed = routes_.load() == 0 ? place() : Status(); !placed) {
    log::info(text(escape_name(path_), " stays a plain file for now: ", describe(placed.error())));
  }
  if (Result<std::shared_ptr<PlacedFile>> file = attach(fd))
    serve(*file);
  else
    refuse(file.error());
  switching_.store(false);
}

void Description::serve(std::shared_ptr<PlacedFile> file) {
  if (file && !finished_) file->opened(writable());
  PlacedFile* const former = file_.exchange(file.get());
  if (file) was_placed_.store(true);
  if (file) files_.push_back(std::move(file));
  if (former != nullptr && !finished_) former->closed(-1, writable());
}

// A user who has not noticed a move may be the last of the new data, and so the one to free it.
PlacedFile* Description::current_file(int fd) {
  PlacedFile* const file = file_.load();
  if (file != nullptr && fd >= 0 && file->state().may_have_moved())
    static_cast<void>(follow(
        fd, [&](PlacedFile& now) { return now.state().locked(fd).map([] { return off_t{0}; }); }));
  return file_.load();
}

void Description::finish(int fd) {
  if (current_file(fd) == nullptr) return;
  const std::lock_guard lock(mutex_);
  PlacedFile* const file = file_.load();
  if (file != nullptr && !std::exchange(finished_, true)) file->closed(fd, writable());
}

void Description::depart(int fd, bool may_free) {
  if (copied) static_cast<void>(copied->reader().flush());
  if (PlacedFile* file = current_file(fd)) file->depart(fd, may_free);
}

void Description::refuse(Error error) { refusal_ = std::move(error); }

bool Description::writable() const {
  const int access = flags_.load(std::memory_order_relaxed) & O_ACCMODE;
  return access == O_WRONLY || access == O_RDWR;
}

Status Description::attach_again(int fd, const PlacedFile* moved) {
  append_position.always_tell_kernel(fd);  // the file may be a plain one now
  const std::lock_guard lock(mutex_);
  if (file_.load() == moved) serve(HARL_TRY(attach(fd)));
  return {};
}

int Description::make_plain(int fd, Route route, bool quietly) {
  const std::uint32_t bit = 1U << static_cast<unsigned>(route);
  if ((routes_.fetch_or(bit) & bit) != 0 && !placed()) return 0;
  const int saved = errno;
  const Section section;
  observer.record(route);
  if (switching_.load()) const std::lock_guard wait(mutex_);
  if (refusal_) return report(path_, *refusal_);
  if (const PlacedFile* file = file_.load()) {
    const Status restored = restore(fd).and_then([&] { return attach_again(fd, file); });
    if (!restored) {
      if (quietly) return report(path_, {restored.error().code, {}});
      return report(path_,
                    {restored.error().code,
                     text(route_words(route), " needs a plain file, but it cannot be restored: ",
                          describe(restored.error()), "; run `harl restore` on it first")});
    }
    log::info(text(escape_name(path_), " is a plain file again, for ", route_words(route)));
  }
  errno = saved;
  return 0;
}

// O_DIRECT has the rules of the logical file's own file system.
bool Description::misaligned(const Call& call, off_t offset) const {
  if ((flags_.load(std::memory_order_relaxed) & O_DIRECT) == 0) return false;
  const std::optional<DirectAlignment> needed = direct_alignment(call.fd);
  if (!needed) return false;
  auto lengths = static_cast<std::uint64_t>(offset);
  std::uintptr_t addresses = 0;
  for (const iovec& vector : std::span(call.vectors, static_cast<std::size_t>(call.count))) {
    lengths |= vector.iov_len;
    if (vector.iov_len > 0) addresses |= reinterpret_cast<std::uintptr_t>(vector.iov_base);
  }
  return lengths % needed->offsets != 0 || addresses % needed->addresses != 0;
}

// A plain write() in a burst of appends, which is all that a log gets. 0: call write().
// Inlined, since each return after a system call is mispredicted.
[[gnu::always_inline]] inline std::size_t Description::try_append(const Call& call,
                                                                  std::size_t total) {
  PlacedFile* const file = file_.load(std::memory_order_acquire);
  if (file == nullptr || !file->is_in_a_burst() || call.count != 1 || call.flags != 0 ||
      call.offset != Call::kAtPosition || (flags() & (O_APPEND | O_DSYNC | O_DIRECT)) != O_APPEND ||
      shared_.load() || observer.may_trace())
    return 0;
  const int saved = errno;
  const Section section;
  const std::uint64_t now = tick_ns();
  Piece piece{0, static_cast<char*>(call.vectors->iov_base), total};
  const std::size_t count = file->try_append(call.fd, piece, recent_size_limit(now), now);
  if (count > 0) append_position.move_to(call.fd, static_cast<off_t>(piece.offset + count));
  if (count > 0 && piece.offset < kMagicSize && holds_program(*file, call, piece.offset, count))
    make_plain(call.fd, Route::executed);
  errno = saved;
  return count;
}

Served<ssize_t> Description::transfer(const Call& call) {
  // A call that the kernel refuses, or that moves nothing, cannot harm the pointer: it goes
  // through.
  const std::size_t total = call.total();
  const int access = flags_.load(std::memory_order_relaxed) & O_ACCMODE;
  const int needed = call.direction == Direction::read ? O_RDONLY : O_WRONLY;
  if (total == 0 || (access != needed && access != O_RDWR)) return std::nullopt;
  if (call.offset > static_cast<off_t>(kMaxOffset - total)) return refuse_with(EINVAL);
  if (const int refusal = refusal_of_flags(call)) return refuse_with(refusal);
  ::pthread_testcancel();
  // No write to several devices is safe from being torn.
  if ((call.flags & kAtomic) != 0)
    return make_plain(call.fd, Route::handed_over) == 0 ? std::nullopt : Served<ssize_t>(-1);
  if (call.direction == Direction::read) return read(call, total);
  if (const std::size_t count = try_append(call, total)) return static_cast<ssize_t>(count);
  return write(call, total);
}

Served<ssize_t> Description::read(const Call& call, std::size_t total) {
  const int saved = errno;
  Position position(call, total);
  if (position.offset() < 0) return errno == EINVAL ? 0 : -1;  // beyond the largest file
  const auto offset = static_cast<std::uint64_t>(position.offset());
  const bool direct = (flags_.load(std::memory_order_relaxed) & O_DIRECT) != 0;
  PlacedFile* const known = file_.load(std::memory_order_acquire);
  if (known != nullptr && writable())
    known->times().note_read(call.fd);  // else the open has done so
  if (known != nullptr && call.count == 1 && !direct &&
      known->try_read({offset, static_cast<char*>(call.vectors->iov_base), total})) {
    return position.used(call, static_cast<ssize_t>(total));
  }
  errno = saved;
  return position.used(
      call, with_file(call.fd, [&](PlacedFile& file) -> Result<std::size_t> {
        if (misaligned(call, position.offset()) && offset < HARL_TRY(file.size().get(call.fd)))
          return fail(EINVAL);
        return file.read(call.fd, Pieces(call, offset, total).all(), direct);
      }));
}

Served<ssize_t> Description::write(const Call& call, std::size_t total) {
  bool program = false;
  const Section section;
  std::optional<Position> position;  // kept if the file moves and the write starts again
  Served<ssize_t> count = with_file(call.fd, [&](PlacedFile& file) -> Result<std::size_t> {
    if (shared_.load()) {  // another process may have changed them
      const int now = ::fcntl(call.fd, F_GETFL);
      if (now < 0) return fail(errno);
      note_flags(now);
    }
    const int flags = flags_.load(std::memory_order_relaxed);
    const bool direct = (flags & O_DIRECT) != 0;
    const std::uint64_t limit = file.is_in_a_burst() ? recent_size_limit(tick_ns()) : size_limit();
    std::uint64_t offset = 0;
    Result<std::size_t> written;
    if (((flags & O_APPEND) != 0 && (call.flags & kNoAppend) == 0) ||
        (call.flags & RWF_APPEND) != 0) {
      if (misaligned(call, 0)) return fail(EINVAL);
      Pieces pieces(call, 0, total);
      written = file.append(call.fd, pieces.all(), limit, direct);
      offset = pieces.all().front().offset;
      if (written && call.offset == Call::kAtPosition) {
        if (observer.may_trace()) append_position.always_tell_kernel(call.fd);
        append_position.move_to(call.fd, static_cast<off_t>(offset + *written));
      }
    } else {
      append_position.tell_kernel(call.fd);
      if (!position) position.emplace(call, total);
      if (position->offset() < 0) return fail(EFBIG);
      if (misaligned(call, position->offset())) return fail(EINVAL);
      offset = static_cast<std::uint64_t>(position->offset());
      written = fail(EFBIG);
      if (offset < limit) {
        std::size_t bytes = std::min(total, limit - offset);
        // What a failed write has put beyond the end is taken back, but old bytes would be lost.
        if (offset < file.state().control().writes.size.load() &&
            file.backing().map().locate(offset).length < bytes)
          bytes = bytes_before_fault(call, bytes);
        if (bytes == 0) return fail(EFAULT);
        written = file.write(call.fd, Pieces(call, offset, bytes).all(), direct);
      }
    }
    if (!written && written.error().code == EFBIG && limit < kMaxOffset) ::raise(SIGXFSZ);
    const std::size_t done = HARL_TRY(written);
    if ((flags & O_DSYNC) != 0 || (call.flags & (RWF_DSYNC | RWF_SYNC)) != 0) {
      const Status synced =
          file.sync(call.fd, (flags & O_SYNC) != O_SYNC && (call.flags & RWF_SYNC) == 0);
      if (!synced && !file.state().moved_away(call.fd, synced.error()))
        return Failure(synced.error());  // a move syncs
      if (::fdatasync(call.fd) != 0) return fail(errno);
    }
    program = offset < kMagicSize && holds_program(file, call, offset, done);
    return done;
  });
  if (position) count = position->used(call, count);
  if (program) make_plain(call.fd, Route::executed);
  return count;
}

}  // namespace harl::shim
