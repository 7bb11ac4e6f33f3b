#include "runtime/dispatch/vectored.hpp"

#include <unistd.h>

#include <climits>
#include <cstring>

#include "runtime/base/addresses.hpp"
#include "runtime/base/files.hpp"
#include "runtime/base/memory.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kDirectAlignment = 512;
constexpr std::size_t kStagingSize = 4 << 20;

void consume(std::span<iovec>& vectors, std::size_t bytes) {
  while (!vectors.empty() && bytes >= vectors.front().iov_len) {
    bytes -= vectors.front().iov_len;
    vectors = vectors.subspan(1);
  }
  if (bytes == 0) return;
  vectors.front().iov_base = static_cast<char*>(vectors.front().iov_base) + bytes;
  vectors.front().iov_len -= bytes;
}

// Returns what preadv would for a hole.
ssize_t fill_with_zeros(std::span<const iovec> vectors) {
  AddressCheck check(AddressCheck::Need::writable);
  for (const iovec& vector : vectors) check.add(vector.iov_base, vector.iov_len);
  const bool all = check.passes();
  std::size_t filled = 0;
  for (const iovec& vector : vectors) {
    const std::size_t bytes =
        all ? vector.iov_len : writable_bytes(vector.iov_base, vector.iov_len);
    if (bytes > 0) std::memset(vector.iov_base, 0, bytes);
    filled += bytes;
    if (bytes < vector.iov_len) break;
  }
  if (filled == 0) errno = EFAULT;
  return filled == 0 ? -1 : static_cast<ssize_t>(filled);
}

}  // namespace

constinit std::atomic<ssize_t (*)(int, void*, std::size_t, off_t)> unwrapped_pread = ::pread;
constinit std::atomic<ssize_t (*)(int, const void*, std::size_t, off_t)> unwrapped_pwrite =
    ::pwrite;

std::size_t bytes_before(std::span<const Piece> pieces, std::uint64_t offset) {
  std::size_t bytes = 0;
  for (const Piece& piece : pieces) {
    if (piece.offset >= offset) break;
    bytes += std::min(piece.end(), offset) - piece.offset;
  }
  return bytes;
}

std::uint64_t SubRequest::lowest_backing() const {
  std::uint64_t lowest = kMaxOffset;
  for (const Span& span : spans_) lowest = std::min(lowest, span.backing);
  return lowest;
}

std::optional<Range> SubRequest::unbroken() const {
  Range all{lowest_backing(), bytes_};
  const auto within = [&](const Span& span) {
    return span.backing + span.piece.length <= all.end();
  };
  return std::all_of(spans_.begin(), spans_.end(), within) ? std::optional(all) : std::nullopt;
}

bool SubRequest::aligned() const {
  return std::all_of(spans_.begin(), spans_.end(), [](const Span& span) {
    const auto address = reinterpret_cast<std::uintptr_t>(span.piece.data);
    return (span.backing | span.piece.length | address) % kDirectAlignment == 0;
  });
}

bool SubRequest::covers_whole_pages() const {
  const auto page = static_cast<std::uint64_t>(::getpagesize());
  return std::all_of(spans_.begin(), spans_.end(), [&](const Span& span) {
    return (span.backing | span.piece.length) % page == 0;
  });
}

// Fills vectors_ with the spans from `first` on that follow each other in the backing file.
std::size_t SubRequest::gather(std::size_t first) {
  vectors_.clear();
  std::size_t next = first;
  for (std::uint64_t end = spans_[first].backing; next < spans_.size(); ++next) {
    const Piece& piece = spans_[next].piece;
    if (spans_[next].backing != end) break;
    if (!vectors_.empty() &&
        static_cast<char*>(vectors_.back().iov_base) + vectors_.back().iov_len == piece.data) {
      vectors_.back().iov_len += piece.length;
    } else if (vectors_.size() < IOV_MAX) {
      vectors_.push_back({piece.data, piece.length});
    } else {
      break;
    }
    end += piece.length;
  }
  return next;
}

// The same through one buffer, for pieces so small that IOV_MAX of them make a poor transfer.
// Nothing if one has a bad address, which the kernel must find.
std::optional<std::size_t> SubRequest::stage(Direction direction, std::size_t first) {
  AddressCheck check(direction == Direction::read ? AddressCheck::Need::writable
                                                  : AddressCheck::Need::readable);
  std::size_t bytes = 0;
  std::size_t next = first;
  for (; next < spans_.size() && spans_[next].backing == spans_[first].backing + bytes; ++next) {
    const Piece& piece = spans_[next].piece;
    if (bytes + piece.length > kStagingSize) break;
    check.add(piece.data, piece.length);
    bytes += piece.length;
  }
  if (!check.passes()) return std::nullopt;
  staging_.resize(kStagingSize);
  for (std::size_t i = first; direction == Direction::write && i < next; ++i) {
    const Span& span = spans_[i];
    std::memcpy(&staging_[span.backing - spans_[first].backing], span.piece.data,
                span.piece.length);
  }
  vectors_.assign(1, {staging_.data(), bytes});
  return next;
}

void SubRequest::unstage(std::size_t first, std::size_t bytes) {
  for (std::size_t done = 0; done < bytes; done += spans_[first++].piece.length) {
    std::memcpy(spans_[first].piece.data, &staging_[done],
                std::min(spans_[first].piece.length, bytes - done));
  }
}

std::uint64_t SubRequest::lowest_offset(std::size_t first, std::uint64_t reached) const {
  std::uint64_t lowest = kMaxOffset;
  for (const Span& span : std::span(spans_).subspan(first)) {
    const std::uint64_t done = reached - std::min(reached, span.backing);
    if (done < span.piece.length) lowest = std::min(lowest, span.piece.offset + done);
  }
  return lowest;
}

void SubRequest::sort() {
  const auto by_place = [](const Span& a, const Span& b) { return a.backing < b.backing; };
  if (!std::is_sorted(spans_.begin(), spans_.end(), by_place)) {
    std::sort(spans_.begin(), spans_.end(), by_place);
  }
}

SubRequest::Cached SubRequest::read_if_cached(int fd) {
  sort();
  if (gather(0) != spans_.size()) return Cached::no;
  const ssize_t moved = ::preadv2(fd, vectors_.data(), static_cast<int>(vectors_.size()),
                                  static_cast<off_t>(spans_.front().backing), RWF_NOWAIT);
  if (moved < 0 && errno != EAGAIN) return Cached::cannot_tell;
  return moved == static_cast<ssize_t>(bytes_) ? Cached::yes : Cached::no;
}

SubRequest::Outcome SubRequest::run(Direction direction, int fd, bool direct) {
  sort();
  Outcome outcome;
  for (std::size_t first = 0, next = 0; first < spans_.size() && outcome.error == 0; first = next) {
    next = gather(first);
    const std::uint64_t start = spans_[first].backing;
    const bool is_poor = !direct && vectors_.size() == IOV_MAX &&
                         spans_[next - 1].backing - start < kStagingSize / 4 &&
                         spans_[next - 1].piece.length < kStagingSize / 4 &&
                         (!staging_.empty() || has_memory_for(kStagingSize));
    const std::optional<std::size_t> staged = is_poor ? stage(direction, first) : std::nullopt;
    next = staged.value_or(next);
    std::uint64_t at = start;
    for (std::span<iovec> left = vectors_; !left.empty() && outcome.error == 0;) {
      const auto call = direction == Direction::read ? ::preadv : ::pwritev;
      ssize_t moved = retry_interrupted([&] {
        return call(fd, left.data(), static_cast<int>(left.size()), static_cast<off_t>(at));
      });
      if (moved == 0 && direction == Direction::read) {
        moved = fill_with_zeros(left);
        outcome.past_end = true;
      }
      if (moved <= 0) {
        outcome = {moved < 0 ? errno : EIO, lowest_offset(first, at), at, outcome.past_end};
      } else {
        at += static_cast<std::uint64_t>(moved);
        consume(left, static_cast<std::size_t>(moved));
      }
    }
    if (staged && direction == Direction::read) unstage(first, at - start);
  }
  return outcome;
}

}  // namespace harl
