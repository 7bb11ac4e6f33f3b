// mmap. No wrapper can follow a mapping, so the file becomes a plain one first. Where it cannot, a
// mapping that will never write to it gets a snapshot in memory.
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "runtime/base/size_limit.hpp"
#include "runtime/mover/mover.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

constexpr int kFixedIfFree = 0x100000;  // MAP_FIXED_NOREPLACE, which older headers lack

// The arguments of mmap.
struct Mapping {
  void* address;
  std::size_t length;
  int access;
  int flags;
  int fd;
  off_t offset;

  [[nodiscard]] bool is_private() const { return (flags & MAP_TYPE) == MAP_PRIVATE; }
  [[nodiscard]] void* of(int file) const {
    return REAL(mmap)(address, length, access, flags, file, offset);
  }
};

// Maps the pointer for a moment, so that the kernel judges the arguments, the descriptor's rights
// and the mount's. Sets errno if it refuses. UCX patches libc's mmap to come back to the library.
bool kernel_accepts(const Mapping& wanted) {
  const int flags = wanted.flags & ~(MAP_FIXED | kFixedIfFree | MAP_POPULATE);
  const long trial = REAL(syscall)(SYS_mmap, nullptr, wanted.length, long{wanted.access},
                                   long{flags}, long{wanted.fd}, wanted.offset);
  return trial != -1 && REAL(syscall)(SYS_munmap, trial, wanted.length) == 0;
}

// Whoever shares a mapping with a writer expects to see the writes.
Status check_no_writer(PlacedFile& file, int fd) {
  FileState& state = file.state();
  return state.locked(fd, [&]() -> Status {
    if (!state.control().writing.load() &&
        (state.get().phase != Phase::writing || !state.open_elsewhere()))
      return {};
    return fail(EBUSY,
                "a shared mapping would miss what another program is writing to it; try again when "
                "that has ended, or have its owner run `harl restore` on it");
  });
}

// A read-only file in memory, with the mapped bytes at their own offsets. It ends where they do, so
// a mapping that is grown later gets SIGBUS, and never zeros in place of data.
Result<UniqueFd> take_snapshot(PlacedFile& file, const Mapping& wanted) {
  const Attributes attributes = HARL_TRY(file.times().attributes(wanted.fd));
  const auto page = static_cast<std::uint64_t>(::getpagesize());
  const auto begin = static_cast<std::uint64_t>(wanted.offset);
  const std::uint64_t end = std::min(HARL_TRY(file.size().get(wanted.fd)),
                                     begin + (wanted.length + page - 1) / page * page);
  const std::uint64_t memory = static_cast<std::uint64_t>(::sysconf(_SC_PHYS_PAGES)) * page;
  if (std::min(end - std::min(begin, end), attributes.blocks * 512) > memory / 2 ||
      end > file_size_limit()) {
    return fail(ENOMEM,
                "it is too large to be copied to memory for mmap; have its owner run "
                "`harl restore` on it");
  }
  const UniqueFd copy(with_room([] { return ::memfd_create("harl", MFD_CLOEXEC); }));
  if (!copy) return fail(errno);
  HARL_TRY(set_length(copy.get(), end, "memory"));
  HARL_TRY(copy_data(placed_source(file, wanted.fd), plain_sink(copy.get(), "memory"), begin, end));
  return open_file(proc_path(copy.get()), O_RDONLY);
}

void* map_snapshot(Description& description, const Mapping& wanted) {
  void* mapped = MAP_FAILED;
  const Served<off_t> served = description.with_file(wanted.fd, [&](PlacedFile& file) -> Status {
    if (!wanted.is_private()) HARL_TRY(check_no_writer(file, wanted.fd));
    const UniqueFd snapshot = HARL_TRY(take_snapshot(file, wanted));
    mapped = wanted.of(snapshot.get());
    return mapped == MAP_FAILED ? fail(errno) : Status();
  });
  return served ? mapped : wanted.of(wanted.fd);  // someone else has restored it meanwhile
}

}  // namespace

HARL_EXPORT void* mmap(void* address, size_t length, int access, int flags, int fd,
                       off_t offset) noexcept {
  const Mapping wanted{address, length, access, flags, fd, offset};
  const Ref description = (flags & MAP_ANONYMOUS) != 0 ? Ref() : find(fd);
  if (!description) return wanted.of(fd);
  if (description->placed() && !kernel_accepts(wanted)) return MAP_FAILED;
  const int saved = errno;
  const bool snapshot_will_do = wanted.is_private() || !description->writable();
  if (description->make_plain(fd, Route::mmap, snapshot_will_do) == 0) return wanted.of(fd);
  if (!snapshot_will_do) return MAP_FAILED;
  errno = saved;
  return map_snapshot(*description, wanted);
}
