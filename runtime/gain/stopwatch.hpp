// Times a process's calls on each family, at a cost of a few nanoseconds each.
#pragma once

#include <array>
#include <atomic>

#include "runtime/base/quick_clock.hpp"
#include "runtime/gain/timing.hpp"

namespace harl {

// One for each open file. Its calls add to a tally that the process keeps for the family. Only
// count_for() and the static functions need a Section. Threads that race may lose a count.
class Stopwatch {
 public:
  struct Lap {
    std::uint64_t start = 0;  // on the monotonic clock; 0 if the call is not timed
    bool exact = true;
  };

  // From now on calls are timed, unless the process has too many families already. `stored` is as
  // in Timing.
  void count_for(const std::string& family, std::uint64_t stored, bool traced);

  // From now on each call counts so many times, for files like this one that are not timed.
  void stand_for(std::uint32_t files) { weight_.store(files, std::memory_order_relaxed); }

  // Reading the exact clock twice would add a tenth to a short call. So once there have been many
  // of those, the kernel's tick samples them: a call counts for the ticks that fall within it. That
  // is right on average, and misses no long stall.
  [[nodiscard]] Lap start(Operation operation) const {
    const Tally* tally = tally_.load(std::memory_order_relaxed);
    if (tally == nullptr) return {};
    const Side& side = tally->sides[index_of(operation)];
    const std::uint64_t calls = side.calls.load(std::memory_order_relaxed);
    const bool exact =
        calls < kExactCalls || side.bytes.load(std::memory_order_relaxed) / kLongCall > calls;
    return {now(exact), exact};
  }

  // Ends a read or a write. `offset` is negative for one at the file's position.
  void stop(Lap lap, Operation operation, std::int64_t offset, std::int64_t bytes) {
    Tally* tally = tally_.load(std::memory_order_relaxed);
    if (tally == nullptr || lap.start == 0 || bytes <= 0) return;
    Side& side = tally->sides[index_of(operation)];
    add_time(side, lap.start, now(lap.exact));
    const std::uint64_t files = weight();
    add(side.calls, files);
    add(side.bytes, files * static_cast<std::uint64_t>(bytes));
    if (offset < 0 || offset == next_.load(std::memory_order_relaxed)) add(side.in_order, files);
    next_.store(offset + bytes, std::memory_order_relaxed);
  }

  // Ends an open, a sync or a close that began at monotonic_ns() `start`.
  void add_wait(Operation operation, std::uint64_t start) {
    if (Tally* tally = tally_.load(std::memory_order_relaxed))
      add_time(tally->sides[index_of(operation)], start, monotonic_ns());
  }

  // What the process has counted, without the run's name. It counts from zero again.
  static std::vector<Timing> take_all();
  static void forget_all();

 private:
  static constexpr std::uint64_t kExactCalls = 1024;
  static constexpr std::uint64_t kLongCall = 32768;  // bytes

  struct Side {
    std::atomic<std::uint64_t> calls, bytes, in_order, start_ns, end_ns, busy_ns;
  };
  struct Tally {
    std::array<Side, 2> sides;
    std::atomic<bool> traced;
  };
  struct Tallies;

  static Tallies& tallies();
  static std::size_t index_of(Operation operation) { return operation == Operation::read ? 0 : 1; }
  static std::uint64_t now(bool exact) {
    return exact ? quick_monotonic_ns() : clock_ns(CLOCK_MONOTONIC_COARSE);
  }
  [[nodiscard]] std::uint32_t weight() const { return weight_.load(std::memory_order_relaxed); }
  static void add(std::atomic<std::uint64_t>& count, std::uint64_t more) {
    count.store(count.load(std::memory_order_relaxed) + more, std::memory_order_relaxed);
  }
  void add_time(Side& side, std::uint64_t start, std::uint64_t end) const {
    if (end <= start) return;
    if (side.busy_ns.fetch_add((end - start) * weight(), std::memory_order_relaxed) == 0)
      side.start_ns.store(start, std::memory_order_relaxed);
    side.end_ns.store(end, std::memory_order_relaxed);
  }

  std::atomic<Tally*> tally_ = nullptr;
  std::atomic<std::int64_t> next_ = 0;
  std::atomic<std::uint32_t> weight_ = 1;
};

}  // namespace harl
