#pragma once

#include <cstdint>
#include <vector>

namespace harl {

inline constexpr std::uint64_t kMaxOffset = (std::uint64_t{1} << 63) - 1;

struct Range {
  std::uint64_t offset = 0;
  std::uint64_t length = 0;

  [[nodiscard]] std::uint64_t end() const { return offset + length; }
  friend bool operator==(const Range&, const Range&) = default;
};

// Sorted, with ranges that touch or overlap joined and empty ones dropped.
std::vector<Range> joined(std::vector<Range> ranges);

// The last item whose `key` is at most `value`, or the first if there is none.
template <class Item, class Key>
const Item& last_at_most(const std::vector<Item>& items, std::uint64_t value, Key key) {
  const Item* found = items.data();
  for (std::size_t count = items.size(); count > 1;) {
    const std::size_t half = count / 2;
    found += key(found[half]) <= value ? half : 0;  // no branch: random offsets would miss it
    count -= half;
  }
  return *found;
}

}  // namespace harl
