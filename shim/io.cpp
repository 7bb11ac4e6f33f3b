// The read, write and seek families.
#include <sys/uio.h>
#include <unistd.h>

#include "runtime/base/addresses.hpp"
#include "shim/core/serve.hpp"

using namespace harl;
using namespace harl::shim;

extern "C" [[noreturn]] void __chk_fail();

namespace {

// Without flags, an offset of -1 is an error and not "the present position".
off_t explicit_offset(off_t offset) { return offset < 0 ? Call::kAtPosition - 1 : offset; }

// For a list of buffers that the program has made. If it cannot be read, the kernel refuses it.
template <class Real>
ssize_t serve_list(const Call& call, Real real) {
  if (is_left_alone(call.fd)) return real();
  if (role() != Role::off && call.count > 0 && call.count <= IOV_MAX &&
      !is_readable(call.vectors, static_cast<std::size_t>(call.count) * sizeof(iovec)))
    return real();
  if (call.direction == Direction::write && sampling::is_unseen(call.fd) &&
      writes_unseen(call.fd, call.total(), call.offset))
    return real();
  return serve(call, real);
}

// A function of its own, with the arguments of the call. The wrapper can then jump to it or to
// libc, and adds no return after the system call, each of which the processor mispredicts.
template <Symbol symbol, Direction direction, class Buffer, class... Offset>
[[gnu::noinline]] ssize_t serve_buffer(int fd, Buffer* buffer, size_t count, Offset... offset) {
  using Real = ssize_t (*)(int, Buffer*, size_t, Offset...);
  const iovec vector{const_cast<void*>(buffer), count};
  return serve({fd, direction, &vector, 1, explicit_offset(offset)...},
               [&] { return reinterpret_cast<Real>(next(symbol))(fd, buffer, count, offset...); });
}

}  // namespace

HARL_EXPORT ssize_t read(int fd, void* buffer, size_t count) {
  if (is_left_alone(fd)) return REAL(read)(fd, buffer, count);
  return serve_buffer<Symbol::read, Direction::read>(fd, buffer, count);
}

HARL_EXPORT ssize_t pread(int fd, void* buffer, size_t count, off_t offset) {
  if (is_left_alone(fd)) return REAL(pread)(fd, buffer, count, offset);
  return serve_buffer<Symbol::pread, Direction::read>(fd, buffer, count, offset);
}

HARL_EXPORT ssize_t __read_chk(int fd, void* buffer, size_t count, size_t room) {
  if (count > room) __chk_fail();
  return read(fd, buffer, count);
}

HARL_EXPORT ssize_t __pread_chk(int fd, void* buffer, size_t count, off_t offset, size_t room) {
  if (count > room) __chk_fail();
  return pread(fd, buffer, count, offset);
}

HARL_EXPORT ssize_t readv(int fd, const iovec* vectors, int count) {
  return serve_list({fd, Direction::read, vectors, count},
                    [&] { return REAL(readv)(fd, vectors, count); });
}

HARL_EXPORT ssize_t preadv(int fd, const iovec* vectors, int count, off_t offset) {
  return serve_list({fd, Direction::read, vectors, count, explicit_offset(offset)},
                    [&] { return REAL(preadv)(fd, vectors, count, offset); });
}

HARL_EXPORT ssize_t preadv2(int fd, const iovec* vectors, int count, off_t offset, int flags) {
  return serve_list({fd, Direction::read, vectors, count, offset, flags},
                    [&] { return REAL(preadv2)(fd, vectors, count, offset, flags); });
}

HARL_EXPORT ssize_t write(int fd, const void* data, size_t count) {
  if (is_left_alone(fd) || writes_unseen(fd, count)) return REAL(write)(fd, data, count);
  return serve_buffer<Symbol::write, Direction::write>(fd, data, count);
}

HARL_EXPORT ssize_t pwrite(int fd, const void* data, size_t count, off_t offset) {
  if (is_left_alone(fd) || writes_unseen(fd, count, offset))
    return REAL(pwrite)(fd, data, count, offset);
  return serve_buffer<Symbol::pwrite, Direction::write>(fd, data, count, offset);
}

HARL_EXPORT ssize_t writev(int fd, const iovec* vectors, int count) {
  return serve_list({fd, Direction::write, vectors, count},
                    [&] { return REAL(writev)(fd, vectors, count); });
}

HARL_EXPORT ssize_t pwritev(int fd, const iovec* vectors, int count, off_t offset) {
  return serve_list({fd, Direction::write, vectors, count, explicit_offset(offset)},
                    [&] { return REAL(pwritev)(fd, vectors, count, offset); });
}

HARL_EXPORT ssize_t pwritev2(int fd, const iovec* vectors, int count, off_t offset, int flags) {
  return serve_list({fd, Direction::write, vectors, count, offset, flags},
                    [&] { return REAL(pwritev2)(fd, vectors, count, offset, flags); });
}

HARL_EXPORT off_t lseek(int fd, off_t offset, int whence) noexcept {
  const auto real = [&] { return REAL(lseek)(fd, offset, whence); };
  if (const Ref description = peek(fd)) description->append_position.tell_kernel(fd);
  if (whence != SEEK_END && whence != SEEK_DATA && whence != SEEK_HOLE) return real();
  return on_placed(
      fd,
      [&](PlacedFile& file) -> Result<off_t> {
        off_t target = 0;
        if (whence != SEEK_END) {
          target = static_cast<off_t>(
              HARL_TRY(file.seek(fd, static_cast<std::uint64_t>(offset), whence)));
        } else if (__builtin_add_overflow(HARL_TRY(file.size().get(fd)), offset, &target)) {
          return fail(EINVAL);
        }
        if (::lseek(fd, target, SEEK_SET) < 0) return fail(errno);
        return target;
      },
      real);
}
