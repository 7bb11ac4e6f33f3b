// A copy's blocks in memory: those that a request needs, and those that wait to be written.
#pragma once

#include <map>
#include <memory>

#include "runtime/dispatch/vectored.hpp"
#include "runtime/format/copy_record.hpp"

namespace harl {

struct Block {
  std::uint64_t index = 0;  // its packed offset, divided by kCopyBlock
  char* data = nullptr;
};

// In the order of their indexes.
using Blocks = std::vector<Block>;

// At packed offsets, with neighbours joined.
std::vector<Piece> pieces_of(const Blocks& blocks);

// The blocks that hold a part of a request, in memory that is aligned for O_DIRECT.
class BlockBatch {
 public:
  // Takes pieces from the front of `rest`, up to some megabytes. Blocks are empty if there is no
  // memory for them.
  BlockBatch(const Remap& remap, std::span<Piece>& rest);
  BlockBatch(const BlockBatch&) = delete;
  BlockBatch& operator=(const BlockBatch&) = delete;
  ~BlockBatch();

  [[nodiscard]] const Blocks& blocks() const { return blocks_; }

  // Once the blocks have been filled: gives the pieces their bytes.
  void deliver() const;

 private:
  const Remap& remap_;
  std::vector<Piece> pieces_;
  Blocks blocks_;
  std::unique_ptr<std::vector<char>> memory_;
};

// Blocks that have been read from the original, kept so that they are written in large transfers.
class Backlog {
 public:
  Backlog() = default;
  Backlog(const Backlog&) = delete;
  Backlog& operator=(const Backlog&) = delete;
  ~Backlog() { all_bytes_.fetch_sub(data_.size()); }
  void swap(Backlog& other) {
    data_.swap(other.data_);
    places_.swap(other.places_);
  }

  [[nodiscard]] bool empty() const { return data_.empty(); }

  // False, with nothing added, if it would then hold `limit` bytes, or the process too many.
  bool add(const Blocks& blocks, std::size_t limit);

  // Fills those of `wanted` that it has, and takes them off that list.
  void serve(Blocks& wanted) const;

  // Its own and `more`, each index once. Valid until the next add().
  Blocks with(const Blocks& more);

 private:
  static inline constinit std::atomic<std::size_t> all_bytes_ = 0;
  std::vector<char> data_;
  std::map<std::uint64_t, std::size_t> places_;  // in data_, by index
};

}  // namespace harl
