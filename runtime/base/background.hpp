// Work that goes on after the Section that began it, such as reading ahead.
#pragma once

#include "runtime/base/futex.hpp"

namespace harl {

// Counts pieces of such work.
class Pending {
 public:
  void begin() { count_.fetch_add(1); }

  // The object may be gone as soon as the count has dropped.
  void end() {
    std::atomic<std::uint32_t>* count = &count_;
    if (count->fetch_sub(1) == 1) futex_wake(count);
  }

  [[nodiscard]] bool any() const { return count_.load() > 0; }

  void await() const {
    for (std::uint32_t left = count_.load(); left > 0; left = count_.load())
      futex_wait(count_, left);
  }

 private:
  std::atomic<std::uint32_t> count_ = 0;
};

// All of the process's. Section::begin_alone() waits for it as it does for Sections.
inline constinit Pending background_work;

inline constinit std::atomic<std::uint32_t> background_work_is_awaited = 0;

// For background work that only lets time pass. It may also end early for no reason.
inline void sleep_unless_awaited(const timespec& time) {
  futex_wait(background_work_is_awaited, 0, &time);
}

}  // namespace harl
