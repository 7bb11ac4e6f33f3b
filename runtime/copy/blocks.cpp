#include "runtime/copy/blocks.hpp"

#include <array>
#include <cstring>

#include "runtime/base/memory.hpp"

namespace harl {
namespace {

// Large enough to keep the devices of a round busy.
constexpr std::uint64_t kBatchBytes = 8 * kMiB;
constexpr std::uint64_t kMostBatchBytes = 8 * kBatchBytes;
constexpr std::size_t kMostBacklog = 16 * kMiB;

// Memory is reused, since fresh pages cost more than reading them from the page cache.
constinit std::array<std::atomic<std::vector<char>*>, 4> spare_memory = {};

std::unique_ptr<std::vector<char>> take_memory(std::size_t bytes) {
  std::unique_ptr<std::vector<char>> memory;
  for (auto spare = spare_memory.begin(); !memory && spare != spare_memory.end(); ++spare)
    memory.reset(spare->exchange(nullptr));
  if (memory && memory->size() >= bytes) return memory;
  memory.reset();
  return has_memory_for(bytes) ? std::make_unique<std::vector<char>>(bytes) : nullptr;
}

}  // namespace

std::vector<Piece> pieces_of(const Blocks& blocks) {
  std::vector<Piece> pieces;
  for (const Block& block : blocks) {
    Piece* last = pieces.empty() ? nullptr : &pieces.back();
    if (last != nullptr && last->end() == block.index * kCopyBlock &&
        last->data + last->length == block.data) {
      last->length += kCopyBlock;
    } else {
      pieces.push_back({block.index * kCopyBlock, block.data, kCopyBlock});
    }
  }
  return pieces;
}

BlockBatch::BlockBatch(const Remap& remap, std::span<Piece>& rest) : remap_(remap) {
  constexpr std::uint64_t kBatchBlocks = kBatchBytes / kCopyBlock;
  std::vector<Range> indexes;
  std::uint64_t count = 0;  // too high where they overlap
  while (!rest.empty() && count < kBatchBlocks) {
    Piece& next = rest.front();
    const std::size_t length = std::min(next.length, (kBatchBlocks - count) * kCopyBlock);
    pieces_.push_back({next.offset, next.data, length});
    for (const Range& packed : remap.pack(Range{next.offset, length})) {
      std::uint64_t first = packed.offset / kCopyBlock;
      if (!indexes.empty() && first + 1 == indexes.back().end()) ++first;
      const Range more{first, (packed.end() + kCopyBlock - 1) / kCopyBlock - first};
      if (more.length > 0) indexes.push_back(more);
      count += more.length;
    }
    next = {next.offset + length, next.data + length, next.length - length};
    if (next.length == 0) rest = rest.subspan(1);
  }
  if (count * kCopyBlock <= kMostBatchBytes) memory_ = take_memory((count + 1) * kCopyBlock);
  if (!memory_) return;
  char* data = memory_->data() + -reinterpret_cast<std::uintptr_t>(memory_->data()) % kCopyBlock;
  for (const Range& range : joined(std::move(indexes))) {
    for (std::uint64_t index = range.offset; index < range.end(); ++index, data += kCopyBlock)
      blocks_.push_back({index, data});
  }
}

BlockBatch::~BlockBatch() {
  std::vector<char>* moving = memory_.release();
  for (auto spare = spare_memory.begin(); moving != nullptr && spare != spare_memory.end(); ++spare)
    moving = spare->exchange(moving);
  delete moving;
}

void BlockBatch::deliver() const {
  for (Piece rest : pieces_) {
    while (rest.length > 0) {
      const Range packed = remap_.pack(rest.offset);
      const std::size_t length = std::min(packed.length, rest.length);
      // The blocks after this one follow it in memory.
      const Block& block = last_at_most(blocks_, packed.offset / kCopyBlock,
                                        [](const Block& each) { return each.index; });
      std::memcpy(rest.data, block.data + packed.offset % kCopyBlock, length);
      rest = {rest.offset + length, rest.data + length, rest.length - length};
    }
  }
}

bool Backlog::add(const Blocks& blocks, std::size_t limit) {
  const std::size_t bytes = blocks.size() * kCopyBlock;
  if (data_.size() + bytes >= limit || all_bytes_.load() + bytes > kMostBacklog) return false;
  if (const std::size_t needed = data_.size() + bytes; needed > data_.capacity()) {
    // A small file's blocks fit the first size. For any other, growing would copy them each time.
    const std::size_t room = needed <= 128 * kKiB ? 128 * kKiB : limit;
    if (!has_memory_for(room)) return false;
    data_.reserve(room);
  }
  for (const Block& block : blocks) {
    places_.emplace(block.index, data_.size());
    data_.insert(data_.end(), block.data, block.data + kCopyBlock);
  }
  all_bytes_.fetch_add(bytes);
  return true;
}

void Backlog::serve(Blocks& wanted) const {
  std::erase_if(wanted, [&](const Block& block) {
    const auto found = places_.find(block.index);
    if (found != places_.end()) std::memcpy(block.data, &data_[found->second], kCopyBlock);
    return found != places_.end();
  });
}

Blocks Backlog::with(const Blocks& more) {
  Blocks own;
  for (const auto& [index, place] : places_) own.push_back({index, &data_[place]});
  Blocks all;
  std::ranges::set_union(own, more, std::back_inserter(all), {}, &Block::index, &Block::index);
  return all;
}

}  // namespace harl
