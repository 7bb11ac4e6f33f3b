#include "planner/signatures/zones.hpp"

#include <algorithm>
#include <map>
#include <span>
#include <tuple>

namespace harl::planner {
namespace {

// Bytes go to whoever asks first.
class Owners {
 public:
  // The parts of a range that are still free, in rising order.
  [[nodiscard]] std::vector<Range> free_in(Range range) const {
    std::vector<Range> parts;
    std::uint64_t at = range.offset;
    for (auto next = begins_.upper_bound(at); next != begins_.end() && next->second < range.end();
         ++next) {
      if (next->second > at) parts.push_back({at, next->second - at});
      at = next->first;
    }
    if (at < range.end()) parts.push_back({at, range.end() - at});
    return parts;
  }

  void take(Range range) { begins_.emplace(range.end(), range.offset); }

 private:
  std::map<std::uint64_t, std::uint64_t> begins_;  // by end
};

struct Group {
  std::span<const Claim> claims;
  Range span;
  double accesses = 0;
};

std::vector<Group> overlapping(std::vector<Claim>& claims) {
  std::ranges::stable_sort(claims, {},
                           [](const Claim& c) { return std::pair(c.period, c.span.offset); });
  std::vector<Group> groups;
  for (const Claim& claim : claims) {
    if (groups.empty() || groups.back().claims.front().period != claim.period ||
        groups.back().span.end() <= claim.span.offset) {
      groups.push_back({{&claim, 0}, claim.span});
    }
    Group& group = groups.back();
    group.claims = {group.claims.data(), group.claims.size() + 1};
    group.span.length = std::max(group.span.end(), claim.span.end()) - group.span.offset;
    group.accesses += claim.accesses;
  }
  return groups;
}

// Blocks that reach into the zone's next period come first in it: that keeps them in order of use.
Pattern pattern_of(const Claim& claim, std::uint64_t origin, std::uint64_t period) {
  const std::uint64_t lowest = std::ranges::min(claim.blocks, {}, &Range::offset).offset;
  const std::uint64_t base = lowest - (lowest - origin) % period;
  Pattern pattern{{}, claim.reversed};
  std::vector<Range> early;
  for (const Range& block : claim.blocks) {
    const std::uint64_t begin = block.offset - base;
    const std::uint64_t end = begin + block.length;
    const std::uint64_t cut = std::clamp(period, begin, end);
    if (begin < cut) early.push_back({begin, cut - begin});
    if (cut < end) pattern.slices.push_back({cut - period, end - cut});
  }
  pattern.slices.insert(pattern.slices.end(), early.begin(), early.end());
  return pattern;
}

std::vector<Pattern> patterns_of(const Group& group, std::uint64_t period) {
  // Ranks, files and runs that use the same slices count together.
  struct Wish {
    Pattern pattern;
    double accesses = 0;
  };
  std::vector<Wish> wishes;
  std::map<std::tuple<std::uint64_t, std::uint64_t, std::size_t, bool>, std::size_t> alike;
  for (const Claim& claim : group.claims) {
    Pattern pattern = pattern_of(claim, group.span.offset, period);
    const Range first = pattern.slices.front();
    const auto [found, fresh] = alike.try_emplace(
        {first.offset, first.length, pattern.slices.size(), pattern.reversed}, wishes.size());
    if (!fresh && wishes[found->second].pattern == pattern) {
      wishes[found->second].accesses += claim.accesses;
    } else {
      wishes.push_back({std::move(pattern), claim.accesses});
    }
  }
  std::ranges::stable_sort(wishes, std::greater<>(), &Wish::accesses);

  Owners owners;
  std::vector<Pattern> patterns;
  for (const Wish& wish : wishes) {
    Pattern granted{{}, wish.pattern.reversed};
    for (const Range& slice : wish.pattern.slices) {
      for (const Range& part : owners.free_in(slice)) {
        owners.take(part);
        granted.slices.push_back(part);
      }
    }
    if (!granted.slices.empty()) patterns.push_back(std::move(granted));
  }
  std::ranges::sort(patterns, {}, [](const Pattern& p) { return p.slices.front().offset; });
  return patterns;
}

}  // namespace

Stage settle(std::vector<Claim> claims, std::size_t& slices_left) {
  std::vector<Group> groups = overlapping(claims);
  std::ranges::stable_sort(groups, std::greater<>(), &Group::accesses);
  Owners owners;
  Stage stage;
  for (const Group& group : groups) {
    const std::uint64_t origin = group.span.offset;
    const bool once = group.claims.front().period == 0;
    const std::uint64_t period = once ? group.span.length : group.claims.front().period;
    const auto periods_to_hold = [&](std::uint64_t bytes) { return (bytes + period - 1) / period; };
    const std::vector<Pattern> patterns = patterns_of(group, period);
    std::size_t slices = 0;
    for (const Pattern& pattern : patterns) slices += pattern.slices.size();

    for (const Range& part :
         owners.free_in({origin, periods_to_hold(group.span.length) * period})) {
      const std::uint64_t first = periods_to_hold(part.offset - origin);
      const std::uint64_t last = (part.end() - origin) / period;
      if (last < first + (once ? 1 : 2) || slices > slices_left) continue;
      slices_left -= slices;
      stage.push_back({origin + first * period, period, last - first, patterns});
      owners.take({stage.back().offset, stage.back().count * period});
    }
  }
  std::ranges::sort(stage, {}, &Zone::offset);
  return stage;
}

void stretch(Stage& stage, std::uint64_t size) {
  std::uint64_t reached = 0;
  for (std::size_t i = 0; i < stage.size(); ++i) {
    Zone& zone = stage[i];
    if (zone.count > 1) {
      const std::uint64_t end = zone.offset + zone.count * zone.period;
      const std::uint64_t limit = i + 1 < stage.size() ? stage[i + 1].offset : std::max(size, end);
      zone.offset -= (zone.offset - reached) / zone.period * zone.period;
      zone.count = (limit - zone.offset) / zone.period;
    }
    reached = zone.offset + zone.count * zone.period;
  }
  // Clients that keep to their own parts of a file would otherwise leave a zone each, and the
  // borders would move with every sample.
  const auto joins = [](Zone& zone, const Zone& next) {
    if (next.period != zone.period || next.patterns != zone.patterns ||
        next.offset != zone.offset + zone.count * zone.period) {
      return false;
    }
    zone.count += next.count;
    return true;
  };
  Stage whole;
  for (Zone& zone : stage) {
    if (whole.empty() || !joins(whole.back(), zone)) whole.push_back(std::move(zone));
  }
  stage = std::move(whole);
}

}  // namespace harl::planner
