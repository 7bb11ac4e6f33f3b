#include "planner/search/rounds.hpp"

#include <cmath>
#include <numeric>

namespace harl::planner {
namespace {

// Hamilton's method: whole parts first, then the largest remainders.
void share_out(const std::vector<std::uint32_t>& devices, const std::vector<double>& weights,
               std::uint64_t units, Counts& counts) {
  double sum = 0;
  for (const std::uint32_t device : devices) sum += weights[device];
  std::vector<std::pair<double, std::uint32_t>> remainders;
  std::uint64_t given = 0;
  for (const std::uint32_t device : devices) {
    const double share = sum > 0 ? weights[device] / sum : 1 / static_cast<double>(devices.size());
    const double exact = share * static_cast<double>(units);
    given += counts[device] = static_cast<std::uint64_t>(exact);
    remainders.emplace_back(std::floor(exact) - exact, device);
  }
  std::ranges::sort(remainders);
  for (std::size_t i = 0; i < remainders.size() && given < units; ++i, ++given) {
    ++counts[remainders[i].second];
  }
}

}  // namespace

Round fixed_round(const Machine& machine, std::uint64_t stripe) {
  return paired_round(machine, stripe, stripe);
}

Round paired_round(const Machine& machine, std::uint64_t hdd, std::uint64_t ssd) {
  Round round;
  for (const bool on_ssd : {false, true}) {
    const std::uint64_t bytes = on_ssd ? ssd : hdd;
    for (std::uint32_t device = 0; device < machine.size() && bytes > 0; ++device) {
      if (machine.is_ssd(device) == on_ssd) round.push_back({device, bytes});
    }
  }
  return round;
}

Counts apportion(const Machine& machine, const std::vector<double>& weights, std::uint64_t units,
                 double ssd_limit) {
  std::vector<std::uint32_t> all(machine.size());
  std::iota(all.begin(), all.end(), 0);
  Counts counts(machine.size());
  share_out(all, weights, units, counts);

  std::vector<std::uint32_t> hdds;
  std::vector<std::uint32_t> ssds;
  std::uint64_t on_ssd = 0;
  for (const std::uint32_t device : all) {
    (machine.is_ssd(device) ? ssds : hdds).push_back(device);
    on_ssd += machine.is_ssd(device) ? counts[device] : 0;
  }
  const auto allowed = static_cast<std::uint64_t>(ssd_limit * static_cast<double>(units));
  if (on_ssd > allowed && !hdds.empty()) {
    share_out(ssds, weights, allowed, counts);
    share_out(hdds, weights, units - allowed, counts);
  }
  return counts;
}

Round gathered_round(const Counts& counts, std::uint64_t unit) {
  Round round;
  for (std::uint32_t device = 0; device < counts.size(); ++device) {
    if (counts[device] > 0) round.push_back({device, counts[device] * unit});
  }
  return round;
}

Round dealt_round(const Counts& counts, std::uint64_t unit) {
  std::vector<std::pair<double, std::uint32_t>> turns;
  for (std::uint32_t device = 0; device < counts.size(); ++device) {
    const double phase = (device + 0.5) / static_cast<double>(counts.size());
    for (std::uint64_t i = 0; i < counts[device]; ++i) {
      turns.emplace_back((static_cast<double>(i) + phase) / static_cast<double>(counts[device]),
                         device);
    }
  }
  std::ranges::sort(turns);
  Round round;
  for (const auto& turn : turns) round.push_back({turn.second, unit});
  return round;
}

double ssd_share(const Machine& machine, const Round& round) {
  double on_ssd = 0;
  double all = 0;
  for (const Slot& slot : round) {
    all += static_cast<double>(slot.bytes);
    if (machine.is_ssd(slot.device)) on_ssd += static_cast<double>(slot.bytes);
  }
  return on_ssd / all;
}

}  // namespace harl::planner
