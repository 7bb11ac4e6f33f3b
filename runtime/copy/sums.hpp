// The checksums in a copy's record, which say which blocks the copy has and what is in them.
#pragma once

#include <mutex>

#include "runtime/base/held_fd.hpp"
#include "runtime/copy/blocks.hpp"

namespace harl {

// Reads them in windows, and keeps the latest. No lock guards them between processes: all who fill
// a block write the same bytes and the same sum. Thread-safe.
class Sums {
 public:
  // How much of the record one read takes.
  static std::size_t window_bytes(bool remote) { return remote ? 64 * kKiB : 4 * kKiB; }

  // `first_window` is the start of the record, as it was read when that was opened.
  Sums(HeldFd& record, const CopyHeader& header, bool remote, std::string first_window);

  // One for each block; 0 if it is absent, or if the record cannot be read.
  std::vector<std::uint64_t> of(const Blocks& blocks);

  // After the blocks have been written.
  Status put(const Blocks& blocks);

 private:
  struct Window {
    std::uint64_t number = kMaxOffset;
    std::uint64_t read_at = 0;
    std::string bytes = {};
  };

  Window& window_for(std::uint64_t number);
  void load(Window& window, std::uint64_t number);

  HeldFd& record_;
  const CopyHeader& header_;
  const bool remote_;
  std::mutex mutex_;
  std::vector<Window> windows_;  // each number has one place here
};

}  // namespace harl
