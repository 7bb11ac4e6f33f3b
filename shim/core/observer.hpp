// Traces and times the calls on one open file description.
#pragma once

#include <sys/types.h>

#include <mutex>

#include "runtime/dispatch/vectored.hpp"
#include "runtime/gain/stopwatch.hpp"
#include "runtime/session/session.hpp"

namespace harl::shim {

inline Operation operation_of(Direction direction) {
  return direction == Direction::read ? Operation::read : Operation::write;
}

// Only start() needs a Section. Thread-safe once that has returned.
class Observer {
 public:
  // For a managed file of this size. The path must outlive the observer. `stored` is as in Timing.
  void start(const std::string& path, const session::Decision& decision, std::uint64_t stored,
             std::uint64_t size);

  // Before and after a read or a write. `offset` is where the transfer began, or negative if it has
  // just moved the position.
  struct Began {
    Stopwatch::Lap lap;
    std::uint64_t at = 0;  // for the trace
  };
  [[nodiscard]] Began before(Direction direction) const {
    const bool timed = !left_to_mpi_.load(std::memory_order_relaxed);
    return {timed ? stopwatch.start(operation_of(direction)) : Stopwatch::Lap(),
            traces_calls() ? session::TracedFile::now() : 0};
  }
  [[gnu::always_inline]] void after(const Began& began, int fd, Direction direction, off_t offset,
                                    ssize_t count) {
    stopwatch.stop(began.lap, operation_of(direction), offset, count);
    if (may_trace() && count > 0) record_transfer(began, fd, direction, offset, count);
  }
  void after_sync(int fd, std::uint64_t start);
  void record(Route route);

  // Whether POSIX calls go into the trace now.
  [[nodiscard]] bool traces_calls() const { return traces() && !is_muted(); }

  // For the MPI-IO layer, which from here on times and traces its own calls. The MPI library's
  // POSIX calls are then traced only between a `true` and its `false`.
  void leave_to_mpi() { left_to_mpi_.store(true); }
  void trace_beneath_mpi(bool on) { beneath_mpi_ += on ? 1 : -1; }

  // Whether a request that ends at `end` is traced; whether all are; and whether some may be.
  bool traces_up_to(std::uint64_t end);
  [[nodiscard]] bool traces() const { return tracing_.load() == Tracing::on; }
  [[nodiscard]] bool may_trace() const { return tracing_.load() != Tracing::off; }
  // Requires traces().
  [[nodiscard]] session::TracedFile& trace() const { return *trace_; }

  Stopwatch stopwatch;

 private:
  enum class Tracing : std::uint8_t { off, if_large, on };

  [[nodiscard]] bool is_muted() const { return left_to_mpi_.load() && beneath_mpi_.load() == 0; }
  void record_transfer(const Began& began, int fd, Direction direction, off_t offset,
                       ssize_t count);
  // Needs a Section.
  session::TracedFile& open_trace();

  const std::string* path_ = nullptr;  // null if the file is not managed
  std::uint64_t stored_ = kStoredPlain;
  std::atomic<Tracing> tracing_ = Tracing::off;
  std::atomic<bool> left_to_mpi_ = false;
  std::atomic<int> beneath_mpi_ = 0;
  // What may be transferred at the position before that is looked at again.
  std::atomic<std::int64_t> unchecked_ = 0;
  std::mutex mutex_;  // guards making the trace
  std::unique_ptr<session::TracedFile> trace_;
};

}  // namespace harl::shim
