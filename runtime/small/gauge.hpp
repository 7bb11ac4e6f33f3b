// The load of small files on one file system, and the threshold that follows it, for all of one
// user's processes on this node.
#pragma once

#include <atomic>

#include "runtime/base/shared_memory.hpp"
#include "runtime/small/threshold.hpp"

namespace harl {

class Gauge {
 public:
  // For the file system of `fd`. It lives as long as the process.
  static Result<Gauge*> of(int fd);

  // At exit or exec. The gauges go on working, for this process alone.
  static void leave_all();

  // A request to a small plain file ends now. Needs no Section.
  void note(std::uint64_t start, std::uint64_t bytes);

  // Both bring the model up to date first, and count the moves of the file `fd`.
  std::uint64_t move_out_above(int fd, std::uint64_t cap);
  std::uint64_t move_back_below(int fd, std::uint64_t cap);

  void note_move(int fd);

  explicit Gauge(SharedMemory memory) : memory_(std::move(memory)) {}

 private:
  struct Shared;
  struct Reading {
    Threshold threshold;
    std::uint32_t moves;
  };
  [[nodiscard]] Shared& shared() const { return *static_cast<Shared*>(memory_.data()); }
  Reading read(int fd, std::uint32_t new_moves);

  SharedMemory memory_;
};

}  // namespace harl
