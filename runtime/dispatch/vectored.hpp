// One device's share of a request, as few vectored calls as its pieces allow.
#pragma once

#include <sys/types.h>
#include <sys/uio.h>

#include <atomic>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "runtime/layout/layout.hpp"

namespace harl {

enum class Direction : std::uint8_t { read, write };

// Memory and the range of the file that it goes with. A request is a list of these, in file order.
struct Piece {
  std::uint64_t offset = 0;
  char* data = nullptr;
  std::size_t length = 0;

  [[nodiscard]] std::uint64_t end() const { return offset + length; }
};

// How many bytes of the request lie below `offset`.
std::size_t bytes_before(std::span<const Piece> pieces, std::uint64_t offset);

// What a request asks of one backing file. Its buffers are kept from one request to the next.
class SubRequest {
 public:
  struct Outcome {
    int error = 0;
    std::uint64_t stop = kMaxOffset;    // on an error, the first file offset not transferred
    std::uint64_t stop_in_backing = 0;  // and where in the backing file it struck
    bool past_end = false;              // a read went past the backing file's end, and got zeros
  };

  void add(std::uint64_t backing, const Piece& piece) {
    spans_.push_back({backing, piece});
    bytes_ += piece.length;
  }
  void clear() {
    spans_.clear();
    bytes_ = 0;
  }
  [[nodiscard]] std::size_t bytes() const { return bytes_; }
  [[nodiscard]] bool empty() const { return spans_.empty(); }
  [[nodiscard]] std::uint64_t first_offset() const { return lowest_offset(0, 0); }

  [[nodiscard]] std::uint64_t lowest_backing() const;
  // What it covers of the backing file, if that is one range.
  [[nodiscard]] std::optional<Range> unbroken() const;

  // Whether every piece is aligned well enough for O_DIRECT.
  [[nodiscard]] bool aligned() const;
  [[nodiscard]] bool covers_whole_pages() const;

  // Retries on EINTR and finishes short transfers.
  Outcome run(Direction direction, int fd, bool direct);

  // Reads it all from the page cache without waiting, or else has to be run().
  enum class Cached : std::uint8_t { yes, no, cannot_tell };
  Cached read_if_cached(int fd);

 private:
  struct Span {
    std::uint64_t backing;
    Piece piece;
  };
  void sort();
  std::size_t gather(std::size_t first);
  std::optional<std::size_t> stage(Direction direction, std::size_t first);
  void unstage(std::size_t first, std::size_t bytes);
  [[nodiscard]] std::uint64_t lowest_offset(std::size_t first, std::uint64_t reached) const;

  std::vector<Span> spans_;
  std::size_t bytes_ = 0;
  std::vector<iovec> vectors_;
  std::vector<char> staging_;
};

// For the paths where a call's cost shows, the first of which runs outside a Section. The shim
// points them past its own wrappers.
extern std::atomic<ssize_t (*)(int, void*, std::size_t, off_t)> unwrapped_pread;
extern std::atomic<ssize_t (*)(int, const void*, std::size_t, off_t)> unwrapped_pwrite;

}  // namespace harl
