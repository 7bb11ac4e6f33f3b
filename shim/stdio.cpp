// Opening streams, and the few libc calls that write to a descriptor without one.
#include <execinfo.h>
#include <fcntl.h>
#include <unistd.h>

#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "shim/core/borrowing.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"
#include "shim/core/stream_hooks.hpp"

using namespace harl;
using namespace harl::shim;

extern "C" int __vasprintf_chk(char** out, int level, const char* format, va_list arguments);
HARL_EXPORT int __vdprintf_chk(int fd, int level, const char* format, va_list arguments);

namespace {

// An fopen mode.
class Mode {
 public:
  explicit Mode(const char* mode) {
    const std::string_view whole = mode;
    const std::string_view letters = whole.substr(0, whole.find(','));
    const auto has = [&](char letter) { return letters.find(letter, 1) != std::string_view::npos; };
    flags = has('+') ? O_RDWR : *mode == 'r' ? O_RDONLY : O_WRONLY;
    if (*mode == 'w') flags |= O_CREAT | O_TRUNC;
    if (*mode == 'a') flags |= O_CREAT | O_APPEND;
    if (has('x')) flags |= O_EXCL;
    if (has('e')) flags |= O_CLOEXEC;
    valid = (*mode == 'r' || *mode == 'w' || *mode == 'a') && whole.size() < text_.size();
    converts = whole.size() > letters.size();
    // 'm' would read through libc's own mmap, and 'x' is for the one who opens the file.
    for (std::size_t i = 0, kept = 0; valid && i < whole.size(); ++i) {
      if (i >= letters.size() || (whole[i] != 'm' && whole[i] != 'x')) text_[kept++] = whole[i];
    }
  }
  [[nodiscard]] const char* for_open_file() const { return text_.data(); }
  [[nodiscard]] bool only_reads() const { return (flags & O_ACCMODE) == O_RDONLY; }

  int flags = 0;
  bool valid = false;
  bool converts = false;  // ",ccs=", which fdopen does not know

 private:
  std::array<char, 128> text_ = {};
};

// Where streams cannot be redirected, one must get a plain file that the library then forgets.
bool fit_for_stream(int fd) {
  const Ref description = peek(fd);
  if (!description || hook_streams()) return true;
  if (description->make_plain(fd, Route::handed_over) != 0) return false;
  install(fd, {});
  return true;
}

FILE* abandon(FILE* stream, int fd) {
  const int error = errno;
  if (stream != nullptr) std::fclose(stream);
  if (fd >= 0) ::close(fd);
  errno = error;
  return nullptr;
}

// Puts `fd` under a stream that libc has opened on /dev/null.
FILE* swap_in(FILE* stream, int fd, const Mode& mode) {
  if (stream == nullptr || ::dup3(fd, stream->_fileno, mode.flags & O_CLOEXEC) < 0)
    return abandon(nullptr, fd);
  ::close(fd);
  if ((mode.flags & (O_APPEND | O_ACCMODE)) == (O_APPEND | O_WRONLY))
    ::lseek(stream->_fileno, 0, SEEK_END);
  return stream;
}

// The descriptor keeps its number, and no twin is closed, which would drop the process's locks.
FILE* converting_stream(int fd, const Mode& mode) {
  FILE* stream = REAL(fopen)("/dev/null", mode.for_open_file());
  if (stream == nullptr) return nullptr;
  REAL(close)(std::exchange(stream->_fileno, fd));
  stream->_offset = -1;  // unknown
  return stream;
}

// Looks at a stream that libc has opened itself. False if it cannot be served.
bool accept(FILE* stream, const Mode& mode, const char* path) {
  if (stream == nullptr) return true;
  if (opened(stream->_fileno, {mode.flags, false, AT_FDCWD, path}) >= 0)
    return fit_for_stream(stream->_fileno);
  stream->_fileno = -1;  // closed already
  return false;
}

FILE* open_stream(const char* path, const char* letters, const Mode& mode) {
  Served<int> fd = sampling::open_unseen(AT_FDCWD, path, mode.flags, 0666);
  if (!fd) fd = open_with_care(AT_FDCWD, path, mode.flags, 0666);
  if (fd) {
    if (*fd < 0 || !fit_for_stream(*fd)) return abandon(nullptr, *fd);
    if ((mode.flags & (O_APPEND | O_ACCMODE)) == (O_APPEND | O_WRONLY)) ::lseek(*fd, 0, SEEK_END);
    FILE* stream =
        mode.converts ? converting_stream(*fd, mode) : REAL(fdopen)(*fd, mode.for_open_file());
    return stream != nullptr ? stream : abandon(nullptr, *fd);
  }
  FILE* stream = nullptr;
  with_room([&] {
    stream = REAL(fopen)(path, mode.only_reads() ? mode.for_open_file() : letters);
    return stream == nullptr ? -1 : 0;
  });
  return accept(stream, mode, path) ? stream : abandon(stream, -1);
}

template <class Format, class Real>
int print_to(int fd, Format format, Real real) {
  if (!find(fd)) return real();
  char* line = nullptr;
  const int length = format(&line);
  ssize_t put = 0;
  for (ssize_t done = 0; done < length && put >= 0; done += put) {
    put = ::write(fd, line + done, static_cast<std::size_t>(length - done));
  }
  if (length >= 0) std::free(line);
  return put < 0 ? -1 : length;
}

}  // namespace

HARL_EXPORT FILE* fopen(const char* path, const char* letters) {
  if (restore_for_borrower(Target::followed(path)) != 0) return nullptr;
  if (!watching_paths() || path == nullptr) return REAL(fopen)(path, letters);
  const Mode mode(letters);
  if (!mode.valid) return REAL(fopen)(path, letters);
  return until_settled([&] { return open_stream(path, letters, mode); });
}

HARL_EXPORT FILE* freopen(const char* path, const char* letters, FILE* stream) {
  const Mode mode(letters);
  const auto close_stream = [&]() -> FILE* {  // as a failed freopen does
    const int error = errno == kVanished ? ENOENT : errno;
    REAL(freopen)("", "r", stream);
    errno = error;
    return nullptr;
  };
  if (restore_for_borrower(Target::followed(path)) != 0) return close_stream();
  if (!watching_paths() || !mode.valid) return REAL(freopen)(path, letters, stream);
  REAL(fflush)(stream);
  const int before = stream->_fileno;
  std::array<char, 32> same = {};
  std::snprintf(same.data(), same.size(), "/proc/self/fd/%d", before);
  const char* name = path != nullptr ? path : same.data();
  const Served<int> fd = until_settled([&]() -> Served<int> {
    // libc's freopen cannot be tried twice, so a placed file is opened here even to read it.
    if (mode.only_reads() && Target::followed(name).may_be_placed())
      return ::open(name, mode.flags);
    return open_with_care(AT_FDCWD, name, mode.flags, 0666);
  });
  // libc replaces the old descriptor without closing it. Its file stays attached until then.
  const Ref replaced = install(before, {});
  if (replaced && replaced.count() == 1) {
    const int saved = errno;
    const Section section;
    replaced->finish(before);
    errno = saved;
  }
  if (fd && (*fd < 0 || !fit_for_stream(*fd))) {
    abandon(nullptr, *fd);
    return close_stream();
  }
  if (fd) return swap_in(REAL(freopen)("/dev/null", mode.for_open_file(), stream), *fd, mode);
  FILE* reopened = REAL(freopen)(path, mode.only_reads() ? mode.for_open_file() : letters, stream);
  return accept(reopened, mode, path) ? reopened : close_stream();
}

HARL_EXPORT FILE* fdopen(int fd, const char* letters) noexcept {
  const Mode mode(letters);
  if (!mode.valid || !peek(fd)) return REAL(fdopen)(fd, letters);
  FILE* stream = fit_for_stream(fd) ? REAL(fdopen)(fd, mode.for_open_file()) : nullptr;
  if (const Ref description = peek(fd))  // libc may have added O_APPEND
    description->note_flags(REAL(fcntl)(fd, F_GETFL));
  return stream;
}

// An earlier library's constructor may flush to an inherited placed file: this starts ours in time.
HARL_EXPORT int fflush(FILE* stream) {
  role();
  return REAL(fflush)(stream);
}

HARL_EXPORT int vdprintf(int fd, const char* format, va_list arguments) {
  return print_to(
      fd, [&](char** line) { return ::vasprintf(line, format, arguments); },
      [&] { return REAL(vdprintf)(fd, format, arguments); });
}

HARL_EXPORT int __vdprintf_chk(int fd, int level, const char* format, va_list arguments) {
  return print_to(
      fd, [&](char** line) { return __vasprintf_chk(line, level, format, arguments); },
      [&] { return REAL(__vdprintf_chk)(fd, level, format, arguments); });
}

HARL_EXPORT int dprintf(int fd, const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  const int length = vdprintf(fd, format, arguments);
  va_end(arguments);
  return length;
}

HARL_EXPORT int __dprintf_chk(int fd, int level, const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  const int length = __vdprintf_chk(fd, level, format, arguments);
  va_end(arguments);
  return length;
}

HARL_EXPORT void backtrace_symbols_fd(void* const* frames, int count, int fd) noexcept {
  const Ref description = find(fd);
  if (description && description->make_plain(fd, Route::handed_over) != 0) return;
  REAL(backtrace_symbols_fd)(frames, count, fd);
}
