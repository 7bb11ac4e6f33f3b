#include "shim/core/copied_reads.hpp"

#include <fcntl.h>
#include <pthread.h>

#include "runtime/base/addresses.hpp"
#include "runtime/base/section.hpp"

namespace harl::shim {
namespace {

// The bytes are copied to the buffer here, and not by the kernel.
bool can_be_filled(const Piece& piece) { return is_writable(piece.data, piece.length); }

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
    if (!std::ranges::all_of(reader_.within_file(asked.all()), can_be_filled)) return std::nullopt;
    return read(call.fd, asked.all(), direct);
  }();
  errno = saved;
  return position.used(call, served);
}

}  // namespace harl::shim
