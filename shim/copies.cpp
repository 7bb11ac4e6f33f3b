// Copies inside the kernel, which would copy the pointer.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "runtime/base/addresses.hpp"
#include "runtime/base/size_limit.hpp"
#include "shim/core/opening.hpp"
#include "shim/core/serve.hpp"
#include "shim/core/uncancellable.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

constexpr std::size_t kChunk = 8 * kMiB;

// One side of a copy: at *offset, or at the descriptor's position if that is null.
struct End {
  int fd;
  off_t* offset;

  [[nodiscard]] off_t position() const {
    return offset != nullptr ? *offset : ::lseek(fd, 0, SEEK_CUR);
  }
  [[nodiscard]] bool has_bad_address() const {
    return offset != nullptr && !is_writable(offset, sizeof *offset);
  }
  void advance(ssize_t count) const {
    if (offset != nullptr)
      *offset += count;
    else
      ::lseek(fd, count, SEEK_CUR);
  }
  [[nodiscard]] bool placed() const {
    const Ref description = find(fd);
    if (description) description->pin_plain();
    return description && description->placed();
  }
  [[nodiscard]] mode_t type() const {
    struct stat status {};
    return REAL(fstat)(fd, &status) == 0 ? status.st_mode & S_IFMT : 0;
  }
  [[nodiscard]] Observer::Began before(Direction direction) const {
    const Ref description = find(fd);
    return description ? description->observer.before(direction) : Observer::Began();
  }
  void after(const Observer::Began& began, Direction direction, ssize_t count) const {
    if (const Ref description = count > 0 ? find(fd) : Ref()) {
      description->observer.after(began, fd, direction,
                                  offset != nullptr ? *offset - count : Call::kAtPosition, count);
    }
  }
};

// A plain file in memory. It stands in for the placed one, so that the kernel still decides how
// much a pipe or a socket takes or gives, and whether to block. Between two files, bare memory
// does.
class StandIn {
 public:
  StandIn(std::size_t size, bool with_descriptor) : size_(size) {
    constexpr int kAccess = PROT_READ | PROT_WRITE;
    if (!with_descriptor) {
      data_ = REAL(mmap)(nullptr, size, kAccess, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
      return;
    }
    fd_ = UniqueFd(with_room([] { return ::memfd_create("harl", MFD_CLOEXEC); }));
    if (fd_ && REAL(ftruncate)(fd_.get(), static_cast<off_t>(size)) == 0)
      data_ = REAL(mmap)(nullptr, size, kAccess, MAP_SHARED, fd_.get(), 0);
  }
  StandIn(const StandIn&) = delete;
  StandIn& operator=(const StandIn&) = delete;
  ~StandIn() {
    if (ready()) ::munmap(data_, size_);
  }
  [[nodiscard]] bool ready() const { return data_ != MAP_FAILED; }
  [[nodiscard]] int fd() const { return fd_.get(); }
  [[nodiscard]] char* data() const { return static_cast<char*>(data_); }

 private:
  std::size_t size_;
  UniqueFd fd_;
  void* data_ = MAP_FAILED;
};

// RLIMIT_FSIZE binds a stand-in too.
std::size_t largest_stand_in() { return std::clamp<std::size_t>(file_size_limit(), 1, kChunk / 8); }

ssize_t write_to(const End& to, const char* data, ssize_t count) {
  const auto size = static_cast<std::size_t>(count);
  if (to.offset == nullptr) return ::write(to.fd, data, size);
  const ssize_t put = ::pwrite(to.fd, data, size, *to.offset);
  if (put > 0) to.advance(put);
  return put;
}

void trace_copied_program(const End& from, const End& to, ssize_t moved) {
  const Ref description = moved > 0 ? find(to.fd) : Ref();
  if (!description || !description->observer.traces_calls() || from.type() != S_IFREG) return;
  std::array<char, 4> head = {};
  if (to.position() == moved &&
      REAL(pread)(from.fd, head.data(), head.size(), from.position() - moved) > 0)
    trace_program(*description, to.fd, 0, moved, {head.data(), head.size()});
}

// `real(from, to, count)` is the call that the program made.
template <class Real>
ssize_t copy(const End& from, const End& to, std::size_t count, Real real) {
  if (count == 0 || (!from.placed() && !to.placed())) {
    const Observer::Began reading = from.before(Direction::read);
    const Observer::Began writing = to.before(Direction::write);
    const ssize_t moved = real(from, to, count);
    from.after(reading, Direction::read, moved);
    to.after(writing, Direction::write, moved);
    trace_copied_program(from, to, moved);
    return moved;
  }
  if (from.has_bad_address() || to.has_bad_address()) return report("", {EFAULT, {}});
  if (real(from, to, 0) != 0) return -1;  // the kernel checks modes, flags and file systems
  count = std::min(count, kMaxTransfer);
  const bool from_file = from.type() == S_IFREG;
  const bool to_file = to.type() == S_IFREG;
  // Before a pipe gives up its bytes.
  if (to_file && to.position() < 0) return report("", {EINVAL, {}});
  const bool between_files = from_file && to_file;
  const bool to_pipe = to.type() == S_IFIFO;
  std::optional<StandIn> stage;
  std::size_t done = 0;
  while (done < count) {
    const std::size_t wanted = std::min(count - done, between_files ? kChunk : largest_stand_in());
    // A pipe or socket may still hold the old pages.
    if (!stage || !to_file) stage.emplace(wanted, !between_files);
    if (!stage->ready()) return done > 0 ? static_cast<ssize_t>(done) : -1;
    off_t start = 0;
    const End middle{stage->fd(), &start};
    const ssize_t got = from_file ? ::pread(from.fd, stage->data(), wanted, from.position())
                                  : real(from, End{stage->fd(), nullptr}, wanted);
    const ssize_t put = got <= 0  ? got
                        : to_file ? write_to(to, stage->data(), got)
                                  : real(middle, to, static_cast<std::size_t>(got));
    if (put < 0 && done == 0) return -1;
    if (put <= 0) break;
    if (from_file) from.advance(put);
    done += static_cast<std::size_t>(put);
    if (put < got || !from_file || to_pipe) break;
  }
  return static_cast<ssize_t>(done);
}

bool overlaps(const End& from, const End& to, std::size_t count) {
  struct stat a {};
  struct stat b {};
  if (from.has_bad_address() || to.has_bad_address() || ::fstat(from.fd, &a) != 0 ||
      ::fstat(to.fd, &b) != 0 || a.st_ino != b.st_ino || a.st_dev != b.st_dev)
    return false;
  const off_t length =
      std::min(static_cast<off_t>(std::min(count, kMaxTransfer)), a.st_size - from.position());
  return std::abs(from.position() - to.position()) < length;
}

}  // namespace

HARL_EXPORT ssize_t copy_file_range(int in, off_t* in_offset, int out, off_t* out_offset,
                                    size_t count, unsigned flags) {
  const End from{in, in_offset};
  const End to{out, out_offset};
  if (from.placed() && overlaps(from, to, count)) return report("", {EINVAL, {}});
  return copy(from, to, count, [&](const End& a, const End& b, std::size_t bytes) {
    return REAL(copy_file_range)(a.fd, a.offset, b.fd, b.offset, bytes, flags);
  });
}

HARL_EXPORT ssize_t sendfile(int out, int in, off_t* offset, size_t count) noexcept {
  const Uncancellable uncancellable;
  return copy({in, offset}, {out, nullptr}, count,
              [](const End& a, const End& b, std::size_t bytes) {
                return REAL(sendfile)(b.fd, a.fd, a.offset, bytes);
              });
}

HARL_EXPORT ssize_t splice(int in, off_t* in_offset, int out, off_t* out_offset, size_t count,
                           unsigned flags) {
  const End from{in, in_offset};
  const End to{out, out_offset};
  // These the kernel does not check when there is nothing to move.
  if (count > 0 && (from.placed() || to.placed())) {
    const int pipe = from.placed() ? out : in;
    const int mode = REAL(fcntl)(out, F_GETFL);
    if ((mode & O_ACCMODE) == O_RDONLY) return report("", {EBADF, {}});
    if (REAL(fcntl)(pipe, F_GETPIPE_SZ) < 0 || (to.placed() && (mode & O_APPEND) != 0))
      return report("", {EINVAL, {}});
  }
  return copy(from, to, count, [&](const End& a, const End& b, std::size_t bytes) {
    return REAL(splice)(a.fd, a.offset, b.fd, b.offset, bytes, flags);
  });
}
