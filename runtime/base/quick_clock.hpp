// The monotonic clock at half its cost, for timing calls of under a microsecond.
#pragma once

#include <algorithm>
#include <atomic>

#include "runtime/base/clock.hpp"

namespace harl {

#ifdef __x86_64__

// A thread that asks often gets the real clock about every tenth of a millisecond, and in between
// the processor's counter, at the rate that it had between the last two. So even a counter that
// jumps cannot make it wrong by more than twice kLongestGap. Safe in a signal handler.
class QuickClock {
 public:
  static std::uint64_t now() {
    const std::uint64_t from = last_.count;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    const std::uint64_t passed = __builtin_ia32_rdtsc() - from;
    const std::uint64_t time = last_.ns + (passed * last_.rate >> kRateShift);
    const bool trusted = passed < last_.trusted_for;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    return trusted && from == last_.count ? time : read_real_clock();
  }

 private:
  static constexpr unsigned kRateShift = 24;
  static constexpr std::uint64_t kMostCounts = 1U << 18;
  static constexpr std::uint64_t kShortestGap = 20'000;  // nanoseconds, to tell the rate from
  static constexpr std::uint64_t kLongestGap = 1'000'000;
  static constexpr std::uint64_t kMostCountsInReading = 1024;  // or the thread was interrupted

  struct Reading {
    std::uint64_t count;
    std::uint64_t ns;
    std::uint64_t rate;
    std::uint64_t trusted_for;  // counts
  };

  [[gnu::noinline]] static std::uint64_t read_real_clock() {
    const Reading before = last_;
    const std::uint64_t began = __builtin_ia32_rdtsc();
    const std::uint64_t ns = monotonic_ns();
    const std::uint64_t count = __builtin_ia32_rdtsc();
    const std::uint64_t gap = ns - before.ns;
    if (gap < kShortestGap || count - began > kMostCountsInReading) return ns;
    last_.trusted_for = 0;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    last_ = {count, ns, 0, 0};
    if (gap > kLongestGap || count <= before.count) return ns;
    last_.rate = (gap << kRateShift) / (count - before.count);
    std::atomic_signal_fence(std::memory_order_seq_cst);
    last_.trusted_for = std::min(2 * (count - before.count), kMostCounts);
    return ns;
  }

  [[gnu::tls_model("initial-exec")]] static inline constinit thread_local Reading last_ = {};
};

inline std::uint64_t quick_monotonic_ns() { return QuickClock::now(); }

#else
inline std::uint64_t quick_monotonic_ns() { return monotonic_ns(); }
#endif

}  // namespace harl
