#include "runtime/trace/thinning.hpp"

#include <algorithm>
#include <numeric>

namespace harl {
namespace {

constexpr std::uint64_t kLongestWindow = 1024;
constexpr std::uint64_t kFewestWindows = 16;

// The most that any family gets when `room` is shared out, with none given more than it has.
std::uint64_t quota_of(std::vector<std::uint64_t> totals, std::uint64_t room) {
  std::ranges::sort(totals);
  for (std::size_t i = 0; i < totals.size(); ++i) {
    const std::uint64_t even = room / (totals.size() - i);
    if (totals[i] > even) return std::max<std::uint64_t>(even, 1);
    room -= totals[i];
  }
  return UINT64_MAX;
}

}  // namespace

std::vector<Thinning> Thinning::share(std::span<const std::uint64_t> totals, std::uint64_t most) {
  std::vector<Thinning> all(totals.size());
  if (std::reduce(totals.begin(), totals.end()) <= most) return all;
  // The rest is for the allowance.
  const std::uint64_t quota = quota_of({totals.begin(), totals.end()}, most / 4 * 3);
  for (std::size_t i = 0; i < all.size(); ++i) {
    if (totals[i] <= quota) continue;
    all[i].factor_ = (totals[i] + quota - 1) / quota;
    all[i].window_ = std::clamp<std::uint64_t>(quota / kFewestWindows, 1, kLongestWindow);
  }
  return all;
}

// A client's first window is kept however few requests follow it, which takes more than its share.
std::uint64_t Thinning::allowance(std::uint64_t requests) const {
  return requests / factor_ * 5 / 4;
}

std::uint64_t Thinning::room_for(std::uint64_t requests) const {
  return std::min(requests, allowance(requests) + 2 * window_);
}

bool Thinning::is_in_window(std::uint32_t client) {
  Place& place = places_[client];
  const std::uint64_t within = place.position++ % (factor_ * window_);
  // Where clients are many and short, some are left out altogether.
  if (within == 0) place.keeping = kept_ <= allowance(seen_);
  ++seen_;
  const bool kept = place.keeping && within < window_;
  kept_ += kept ? 1 : 0;
  return kept;
}

}  // namespace harl
