// Irregular sequences that repeat, in place or shifted. A table of where each three items were
// first seen proposes the period, and comparing the items settles it.
#include <algorithm>
#include <bit>

#include "planner/signatures/folding.hpp"

namespace harl::planner {
namespace {

constexpr std::size_t kMostStrays = 8;  // in a row
constexpr std::size_t kFewestItems = 8;
constexpr std::size_t kMostBlocks = 16384;
constexpr std::size_t kLongestRewind = 16;

// False if there would be too many.
bool add_blocks(Shape& sequence, const Item& item, std::uint64_t start) {
  Shape shape =
      item.shape != nullptr ? *item.shape : Shape{{{0, item.size}}, {}, 1, item.size, item.size};
  std::vector<Block>& blocks = shape.blocks;
  for (const auto [stride, count] : shape.dimensions) {
    const std::size_t each = blocks.size();
    if (each == 1 && blocks[0].size == static_cast<std::uint64_t>(stride)) {
      blocks[0].size *= count;
    } else if (each * count > kMostBlocks) {
      return false;
    } else {
      for (std::size_t i = 0; i < each * (count - 1); ++i) {
        blocks.push_back({blocks[i].offset + stride, blocks[i].size});
      }
    }
  }
  for (const Block& block : blocks) {
    sequence.blocks.push_back(
        {block.offset + static_cast<std::int64_t>(item.offset - start), block.size});
  }
  sequence.requests += shape.requests;
  sequence.smallest = std::min(sequence.smallest, shape.smallest);
  sequence.largest = std::max(sequence.largest, shape.largest);
  return sequence.blocks.size() <= kMostBlocks;
}

class SequenceFinder {
 public:
  SequenceFinder(std::vector<Item>& items, Shapes& shapes)
      : items_(items),
        shapes_(shapes),
        seen_(std::min(std::bit_ceil(4 * items.size()), 4 * kMostBlocks)),
        folded_(items.size()) {}

  void fold() {
    for (std::size_t i = 0; i + 2 < items_.size();) {
      const std::uint64_t key = key_at(i);
      Sighting& first = seen_[key % seen_.size()];
      if (first.key == key && first.index >= floor_) {
        i = std::max(i + 1, follow(first.index, i));
      } else {
        first = {key, i++};
      }
    }
    std::size_t kept = 0;
    for (std::size_t i = 0; floor_ > 0 && i < items_.size(); ++i) {
      if (!folded_[i]) items_[kept++] = items_[i];
    }
    if (floor_ > 0) items_.resize(kept);
  }

 private:
  struct Sighting {
    std::uint64_t key = 0;
    std::size_t index = 0;
  };

  // Never 0, and the same wherever in the file the three items lie.
  [[nodiscard]] std::uint64_t key_at(std::size_t i) const {
    std::uint64_t key = 0;
    for (std::size_t at = i; at < i + 3; ++at) {
      const Item& item = items_[at];
      const std::uint64_t look = item.shape != nullptr ? ~item.shape->requests : item.size;
      key =
          (key + (item.offset - items_[i].offset) + (look << 40 | look >> 24)) * 0x9e3779b97f4a7c15;
      key ^= key >> 32;
    }
    return key | std::uint64_t{1} << 63;
  }

  [[nodiscard]] bool repeats(std::size_t model, std::size_t i, std::uint64_t shift) const {
    return items_[i].offset - items_[model].offset == shift && items_[i].looks_like(items_[model]);
  }

  // Looks for the model's next occurrence from the cursor on.
  bool take(std::size_t model, std::uint64_t shift) {
    for (std::size_t i = cursor_; i <= cursor_ + kMostStrays && i < items_.size(); ++i) {
      if (!repeats(model, i, shift)) continue;
      taken_.push_back(i);
      cursor_ = i + 1;
      return true;
    }
    return false;
  }

  // Returns how far it has looked. The search goes on from there, which keeps it linear.
  std::size_t follow(std::size_t first, std::size_t again) {
    const std::uint64_t shift = items_[again].offset - items_[first].offset;
    for (std::size_t back = 0;
         back < kLongestRewind && first > floor_ && repeats(first - 1, again - 1, shift); ++back) {
      --first;
      --again;
    }
    cursor_ = again;
    taken_.clear();
    members_.clear();
    for (std::size_t model = first, strays = 0; model < again; ++model) {
      if (take(model, shift)) {
        members_.push_back(model);
      } else if (++strays > 2 + members_.size() / 4) {
        return cursor_;
      }
    }
    if (members_.size() < 2) return cursor_;
    std::uint64_t count = 2;
    while (std::ranges::all_of(members_, [&](std::size_t i) { return take(i, shift * count); })) {
      ++count;
    }
    taken_.resize((count - 1) * members_.size());
    if (count * members_.size() >= kFewestItems) fold_taken(shift, count);
    return taken_.back() + 1;
  }

  void fold_taken(std::uint64_t shift, std::uint64_t count) {
    Item& head = items_[members_.front()];
    Shape shape{{}, {{static_cast<std::int64_t>(shift), count}}, 0, UINT32_MAX, 0};
    for (const std::size_t member : members_) {
      if (!add_blocks(shape, items_[member], head.offset)) return;
    }
    shape.requests *= count;
    Pace pace;
    std::uint64_t before = head.start_ns;
    for (std::size_t i = 0; i < taken_.size(); i += members_.size()) {
      pace.step(before, items_[taken_[i]].start_ns);
      before = items_[taken_[i]].start_ns;
    }
    for (const std::size_t i : taken_) folded_[i] = true;
    for (const std::size_t i : members_) folded_[i] = i != members_.front();
    head = {head.offset, head.start_ns, shapes_.keep(std::move(shape)), 0, pace.steady_interval()};
    floor_ = taken_.back() + 1;
  }

  std::vector<Item>& items_;
  Shapes& shapes_;
  std::vector<Sighting> seen_;
  std::vector<bool> folded_;
  std::size_t floor_ = 0;  // the items before this one are settled

  std::vector<std::size_t> members_;  // the first occurrence of the sequence being followed
  std::vector<std::size_t> taken_;    // the later ones
  std::size_t cursor_ = 0;
};

}  // namespace

void fold_sequences(std::vector<Item>& items, Shapes& shapes) {
  if (items.size() >= kFewestItems) SequenceFinder(items, shapes).fold();
}

}  // namespace harl::planner
