#include "runtime/base/quick_clock.hpp"

#include <gtest/gtest.h>
#include <unistd.h>

namespace harl {
namespace {

// However long the thread is held up, the real clock is read on both sides.
TEST(QuickClock, KeepsStepWithTheRealOneThroughBurstsAndPauses) {
  constexpr std::uint64_t kSlack = 20'000;
  for (const unsigned pause_us : {0U, 10U, 100U, 900U, 5000U, 0U}) {
    for (int i = 0; i < 50'000; ++i) {
      const std::uint64_t before = monotonic_ns();
      const std::uint64_t quick = quick_monotonic_ns();
      ASSERT_GE(quick + kSlack, before);
      ASSERT_LE(quick, monotonic_ns() + kSlack);
    }
    ::usleep(pause_us);
  }
}

}  // namespace
}  // namespace harl
