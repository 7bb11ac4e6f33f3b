// Programs open numbered files one after another, and deciding afresh for each would cost a tenth
// as much as opening it. So a process remembers its last decision.
#pragma once

#include <ctime>
#include <mutex>

#include "runtime/session/session.hpp"
#include "runtime/workspace/family.hpp"

namespace harl::session {

// Thread-safe. Needs a Section.
class LastDecision {
 public:
  // All that a decision depends on, besides the path.
  struct Occasion {
    int flags = 0;
    bool placing = false;
    time_t second = 0;  // in which the rules are not read again
    friend bool operator==(const Occasion&, const Occasion&) = default;
  };

  // Requires that the decision holds for all the paths that differ_only_in_digits() from this one.
  void keep(const std::string& path, const Occasion& occasion, const Decision& decision) {
    const std::lock_guard lock(mutex_);
    path_ = path;
    occasion_ = occasion;
    decision_ = decision;
  }

  std::optional<Decision> recall(const std::string& path, const Occasion& occasion) {
    const std::lock_guard lock(mutex_);
    if (occasion != occasion_ || !differ_only_in_digits(path_, path)) return std::nullopt;
    return decision_;
  }

 private:
  std::mutex mutex_;
  std::string path_;
  Occasion occasion_;
  Decision decision_;
};

}  // namespace harl::session
