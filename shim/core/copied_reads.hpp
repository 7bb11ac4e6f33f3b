// The reads on one description of a plain file that has a copy, or is to get one.
#pragma once

#include "runtime/copy/reader.hpp"
#include "shim/core/call.hpp"
#include "shim/core/observer.hpp"

namespace harl::shim {

// The constructor, the destructor and the reader need a Section. Thread-safe.
class CopiedReads {
 public:
  // The observer's stopwatch is told whether each read came from the copy.
  CopiedReads(const session::Decision& decision, const std::string& path, const LogicalFile& file,
              Observer& observer);

  // Both give nothing if the original is to be read. `flags` are the description's.
  Served<ssize_t> read(const Call& call, int flags);
  Served<off_t> read(int fd, std::span<const Piece> pieces, bool direct = false);

  CopyReader& reader() { return reader_; }
  // As in Timing, of the last read.
  [[nodiscard]] std::uint64_t stored() const { return stored_.load(); }

 private:
  void count_as(std::uint64_t stored);

  CopyReader reader_;
  Observer& observer_;
  const std::string family_;
  std::atomic<std::uint64_t> stored_;
};

}  // namespace harl::shim
