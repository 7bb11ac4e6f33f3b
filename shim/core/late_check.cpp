#include "shim/core/late_check.hpp"

#include "runtime/workspace/plan.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"

namespace harl::shim::late_check {
namespace {

constexpr std::uint32_t kMany = 8;
constinit std::atomic<std::uint32_t> small_opens = 0;

bool is_served(int fd) {
  const Ref description = lookup(fd);
  return description && description->placed();
}

bool was_checked_for_copy(int fd) {
  const Ref description = lookup(fd);
  return description && description->copied &&
         description->copied->reader().original().has_sound_head();
}

}  // namespace

bool may_wait(int fd, int flags, const struct stat& status, bool is_copied) {
  if (static_cast<unsigned>(fd) >= due_sizes.size() || fd <= STDERR_FILENO || !just_reads(flags) ||
      std::cmp_greater(status.st_size, kSmallFile) || may_be_pointer(status))
    return false;
  return is_copied || small_opens.load(std::memory_order_relaxed) >= kMany || ++small_opens > kMany;
}

void postpone(int fd, const struct stat& status) {
  if (!is_served(fd))
    due_sizes[static_cast<unsigned>(fd)].store(static_cast<std::uint32_t>(status.st_size));
}

void settle(int fd) {
  if (!is_due(fd) || was_checked_for_copy(fd)) return forget(fd);
  const int saved = errno;
  const Section section;
  const Result<LogicalFile> file = LogicalFile::unnamed(fd);
  if (file && S_ISREG(file->status.st_mode) && !is_served(fd) && !check_for_remnant(*file))
    received(fd);
  forget(fd);
  errno = saved;
}

void settle_all() {
  for (std::size_t fd = 0; fd < due_sizes.size(); ++fd) settle(static_cast<int>(fd));
}

bool accepts(const Call& call, ssize_t count) {
  if (count <= 0 || is_served(call.fd)) return true;
  const auto length = static_cast<std::size_t>(count);
  const bool is_whole = length == due_sizes[static_cast<unsigned>(call.fd)].load();
  const bool has_head = call.count == 1 && call.offset <= 0 &&
                        (is_whole || (call.offset == 0 && length >= kPointerSize));
  if (has_head && !resembles_pointer({static_cast<const char*>(call.vectors->iov_base), length})) {
    forget(call.fd);
    return true;
  }
  settle(call.fd);
  if (!is_served(call.fd)) return true;
  if (call.offset == Call::kAtPosition) REAL(lseek)(call.fd, -count, SEEK_CUR);
  return false;
}

}  // namespace harl::shim::late_check
