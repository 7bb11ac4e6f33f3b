// A program's read or write: its buffers, and its place in the file.
#pragma once

#include <sys/uio.h>
#include <unistd.h>

#include <climits>
#include <optional>

#include "runtime/file/placed_file.hpp"
#include "shim/core/libc.hpp"

namespace harl::shim {

// Any call of the read or write families.
struct Call {
  static constexpr off_t kAtPosition = -1;

  int fd;
  Direction direction;
  const iovec* vectors;
  int count;
  off_t offset = kAtPosition;
  int flags = 0;  // RWF_*

  // The bytes that it asks for, as far as Linux moves them in one call. 0 if the kernel would
  // refuse the buffers or the offset.
  [[nodiscard]] std::size_t total() const {
    if (count <= 0 || count > IOV_MAX || offset < kAtPosition || vectors == nullptr) return 0;
    std::size_t sum = 0;
    for (const iovec& vector : std::span(vectors, static_cast<std::size_t>(count))) {
      if (vector.iov_len > SSIZE_MAX) return 0;
      sum = std::min(sum + vector.iov_len, kMaxTransfer);
    }
    return sum;
  }
};

// What a wrapper returns, with errno set; nothing if the call is libc's to make.
template <class T>
using Served = std::optional<T>;

// The call's buffers as pieces of the file. The usual single one needs no allocation.
class Pieces {
 public:
  Pieces(const Call& call, std::uint64_t offset, std::size_t total) {
    for (const iovec& vector : std::span(call.vectors, static_cast<std::size_t>(call.count))) {
      const Piece piece{offset, static_cast<char*>(vector.iov_base),
                        std::min(vector.iov_len, total)};
      if (piece.length == 0) continue;
      if (call.count == 1)
        one_ = piece;
      else
        many_.push_back(piece);
      offset += piece.length;
      total -= piece.length;
    }
  }
  std::span<Piece> all() { return many_.empty() ? std::span(&one_, 1) : std::span(many_); }

 private:
  Piece one_;
  std::vector<Piece> many_;
};

// The kernel keeps the position, so that dup, fork and exec share it. Moving it past the whole
// request first gives each of several concurrent callers a range of its own.
class Position {
 public:
  Position(const Call& call, std::size_t total) : offset_(call.offset) {
    if (offset_ != Call::kAtPosition) return;
    offset_ = REAL(lseek)(call.fd, static_cast<off_t>(total), SEEK_CUR);
    if (offset_ < 0) return;
    fd_ = call.fd;
    unused_ = static_cast<off_t>(total);
    offset_ -= unused_;
  }
  Position(const Position&) = delete;
  Position& operator=(const Position&) = delete;
  ~Position() {
    if (fd_ >= 0 && unused_ > 0) REAL(lseek)(fd_, -unused_, SEEK_CUR);
  }

  [[nodiscard]] off_t offset() const { return offset_; }

  // Takes the runtime's answer. If there is none, the file has turned plain. Other callers may have
  // taken the ranges after this one by now, so it is used and not given back.
  Served<ssize_t> used(const Call& call, Served<ssize_t> count) {
    if (!count && fd_ >= 0) {
      const auto real = call.direction == Direction::read ? REAL(preadv2) : REAL(pwritev2);
      count = real(fd_, call.vectors, call.count, offset_, call.flags);
    }
    unused_ -= std::max<ssize_t>(count.value_or(0), 0);
    return count;
  }

 private:
  int fd_ = -1;
  off_t offset_;
  off_t unused_ = 0;
};

}  // namespace harl::shim
