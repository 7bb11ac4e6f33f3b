#include "shim/core/copied_reads.hpp"

#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>

#include "runtime/base/section.hpp"

namespace harl::shim {
namespace {

constexpr int kPopulateWrite = 23;  // MADV_POPULATE_WRITE, from Linux 5.14

// The bytes are copied to the buffer here, where a bad address would end the program. The kernel
// answers one with EFAULT. One that is too old to be asked is trusted with the rest.
bool is_writable(const Piece& piece) {
  static const bool can_ask = ::madvise(nullptr, 0, kPopulateWrite) == 0;
  const std::size_t into_page =
      reinterpret_cast<std::uintptr_t>(piece.data) % static_cast<std::size_t>(::getpagesize());
  if (!can_ask) return piece.data != nullptr;
  return ::madvise(piece.data - into_page, into_page + piece.length, kPopulateWrite) == 0;
}

// Every file system takes such a request with O_DIRECT. For any other, the kernel must decide.
bool is_aligned(const Piece& piece) {
  return (piece.offset | piece.length | reinterpret_cast<std::uintptr_t>(piece.data)) %
             kCopyBlock ==
         0;
}

}  // namespace

CopiedReads::CopiedReads(const session::Decision& decision, const std::string& path,
                         const LogicalFile& file, Observer& observer)
    : reader_(decision.copy, path, file.fd, file.status),
      observer_(observer),
      family_(decision.family),
      stored_(reader_.has_copy() ? kStoredCopied : kStoredMixed) {}

void CopiedReads::count_as(std::uint64_t stored) {
  if (stored_.load(std::memory_order_relaxed) == stored || family_.empty()) return;
  stored_.store(stored);
  const Section section;
  observer_.stopwatch.count_for(family_, stored, observer_.traces());
}

Served<off_t> CopiedReads::read(int fd, std::span<const Piece> pieces, bool direct) {
  const int saved = errno;
  const Section section;
  const Result<CopyReader::Read> outcome = reader_.read(fd, pieces, direct);
  if (!outcome || outcome->count > 0)
    count_as(outcome && !outcome->used_original ? kStoredCopied : kStoredMixed);
  errno = saved;
  return outcome ? Served<off_t>(outcome->count) : std::nullopt;
}

Served<ssize_t> CopiedReads::read(const Call& call, int flags) {
  const std::size_t total = call.total();
  if (total == 0 || call.offset > static_cast<off_t>(kMaxOffset - total)) return std::nullopt;
  if ((call.flags & ~RWF_HIPRI) != 0 || !reader_.may_serve()) {
    count_as(kStoredMixed);
    return std::nullopt;
  }
  ::pthread_testcancel();
  const int saved = errno;
  Position position(call, total);
  errno = saved;
  if (position.offset() < 0) return std::nullopt;
  const auto served = [&]() -> Served<ssize_t> {
    const Section section;
    const bool direct = (flags & O_DIRECT) != 0;
    Pieces asked(call, static_cast<std::uint64_t>(position.offset()), total);
    if (direct && !std::ranges::all_of(asked.all(), is_aligned)) return std::nullopt;
    if (!std::ranges::all_of(reader_.within_file(asked.all()), is_writable)) return std::nullopt;
    return read(call.fd, asked.all(), direct);
  }();
  errno = saved;
  return position.used(call, served);
}

}  // namespace harl::shim
