// What a policy is given, and what it answers.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "planner/family.hpp"
#include "planner/model/machine.hpp"

namespace harl::planner {

// A policy sees all the families at once, since they share the SSDs.
struct Problem {
  Machine machine;
  std::vector<Family> families;
  std::optional<std::uint64_t> ssd_capacity;
  std::function<void(double)> progress;
  std::uint64_t transfers = 0;  // of all families

  // How many of the family's requests a search may replay. The families share one allowance, so
  // that planning takes no longer for a trace of many.
  [[nodiscard]] std::size_t sample_size(const Family& family) const {
    constexpr std::uint64_t kAllowance = 32768;
    return std::clamp<std::uint64_t>(kAllowance * family.transfers / transfers, 64, 8192);
  }
};

struct Choice {
  Layout layout;
  std::string reason;
};

// Each returns one choice for each family, in order.
Result<std::vector<Choice>> choose_by_load(const Problem& problem);   // auto
Result<std::vector<Choice>> choose_by_paper(const Problem& problem);  // harl

}  // namespace harl::planner
