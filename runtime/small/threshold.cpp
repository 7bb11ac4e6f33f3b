#include "runtime/small/threshold.hpp"

#include <algorithm>

namespace harl {
namespace {

// The paper leaves its parameters to experiment. Its names are in brackets.
constexpr double kShortOfSpace = 0.1;  // [Ca_t]
constexpr double kLowLoad = 0.3;       // [Ba_low]
constexpr double kHighLoad = 0.7;      // [Ba_high]
constexpr double kSpaceFall = 0.5;     // [x]
constexpr double kRise = 0.25;         // [y]
constexpr double kLoadFall = 0.1;      // [z]
constexpr double kDamping = 2;         // [theta]
constexpr double kSmoothing = 0.5;     // [lambda]
constexpr double kCalm = 0.5;          // [mu]
constexpr double kBurst = 1.5;         // [nu]

// Moving a file out costs the root more than a few KiB of data do, so load alone stops here.
constexpr double kLeastForLoad = 1.0 / 16;
constexpr double kLeast = 1.0 / 256;

}  // namespace

Threshold::Threshold(double free_share) {
  const double room = std::clamp(free_share / kShortOfSpace, 0.0, 1.0);
  share_ = std::max(room * room, kLeast);
}

void Threshold::observe(const RootLoad& load) {
  const double queued = static_cast<double>(load.blocked_bytes) /
                        static_cast<double>(std::max<std::uint64_t>(load.served_bytes, 1));
  // Equation 5. As printed, an empty queue would give the last period a weight below zero.
  const bool ordinary = queued > kCalm && queued < kBurst;
  const double weight = ordinary ? kSmoothing : std::max(queued - 1 + kSmoothing, kSmoothing / 2);
  predicted_ = std::clamp(weight * load.busy_share + (1 - kSmoothing) * predicted_, 0.0, 1.0);

  // Equation 1.
  if (load.free_share < kShortOfSpace) {
    share_ = std::max(share_ * (1 - kSpaceFall), kLeast);
  } else if (predicted_ >= kHighLoad) {
    share_ = std::max(share_ * (1 - kLoadFall), std::min(share_, kLeastForLoad));
  } else if (predicted_ < kLowLoad) {
    share_ = std::min(share_ * (1 + kRise), 1.0);
  }
}

// Equation 2.
std::uint64_t Threshold::move_out_above(std::uint64_t cap, std::uint32_t moves) const {
  return static_cast<std::uint64_t>(static_cast<double>(cap) *
                                    std::min(share_ * (kDamping + moves) / kDamping, 1.0));
}

std::uint64_t Threshold::move_back_below(std::uint64_t cap, std::uint32_t moves) const {
  // A file that is cut to nothing again and again must come to rest as well.
  constexpr std::uint32_t kRestless = 6;
  if (moves >= kRestless) return 0;
  return static_cast<std::uint64_t>(static_cast<double>(cap) * share_ * kDamping /
                                    (kDamping + moves));
}

}  // namespace harl
