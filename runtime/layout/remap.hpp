// The remapping table: it packs the bytes of each strided pattern together.
#pragma once

#include <bit>

#include "runtime/base/result.hpp"
#include "runtime/layout/range.hpp"

namespace harl {

inline constexpr std::size_t kMaxStages = 8;
inline constexpr std::size_t kMaxSlices = 65536;  // over the whole table

// One entry of the table: the same slices of every period, in the order in which they are used.
// A fixed stride is one slice. A repeating irregular sequence is several.
struct Pattern {
  std::vector<Range> slices;  // offsets within the period
  bool reversed = false;      // a negative stride: the last period comes first
  friend bool operator==(const Pattern&, const Pattern&) = default;
};

// `count` periods from `offset`. Their bytes are rearranged within that same range: first all of
// the first pattern's, then all of the next one's, and last those that no pattern has.
struct Zone {
  std::uint64_t offset = 0;
  std::uint64_t period = 0;
  std::uint64_t count = 0;
  std::vector<Pattern> patterns;  // no two slices overlap
  friend bool operator==(const Zone&, const Zone&) = default;
};

// Zones in rising order, apart from each other. Bytes outside them keep their offsets.
using Stage = std::vector<Zone>;

// A bijection from file offsets to packed offsets, since each stage is one. A stage works on what
// the one before it gives, and so each further dimension of a pattern takes one more.
class Remap {
 public:
  Remap() = default;  // the identity
  static Result<Remap> make(std::vector<Stage> stages);

  [[nodiscard]] bool empty() const { return stages_.empty(); }
  [[nodiscard]] const std::vector<Stage>& stages() const { return stages_; }
  [[nodiscard]] std::size_t entries() const;

  // The packed offset, and how many bytes follow it side by side in both orders.
  [[nodiscard]] Range pack(std::uint64_t offset) const {
    Range packed{offset, kMaxOffset + 1 - offset};
    for (const std::vector<Table>& stage : tables_) step(stage, packed);
    return packed;
  }

  // Where a range goes, sorted. The work grows with the patterns, not with the periods.
  [[nodiscard]] std::vector<Range> pack(Range range) const;

  // The inverse of the first: the file offset, and how many bytes follow it in both orders.
  [[nodiscard]] Range unpack(std::uint64_t packed) const;

  // The smallest range around this one that maps onto itself.
  [[nodiscard]] Range hull(Range range) const;

  friend bool operator==(const Remap& a, const Remap& b) { return a.stages_ == b.stages_; }

 private:
  // A slice, or a gap between two. Its bytes of period `i` go to `first + i * step`.
  struct Column {
    std::uint64_t start;
    std::uint64_t end;
    std::uint64_t first;
    std::uint64_t step;  // negative, modulo 2^64, if reversed
  };
  struct Table {
    std::uint64_t offset;
    std::uint64_t length;
    std::uint64_t period;
    int shift;           // if the period is a power of two; else -1
    std::uint64_t next;  // where the next zone starts
    std::vector<Column> columns;
    std::vector<Column> patterns;  // each one's columns as one; `end - start` is their width
    std::vector<Column> packed;    // the columns again, in the order of `first`
  };

  static Result<Table> tabulate(const Zone& zone);
  static void pack_within(const Table& table, Range range, std::vector<Range>& out);

  static void step(const std::vector<Table>& stage, Range& at) {
    const Table& table = last_at_most(stage, at.offset, [](const Table& t) { return t.offset; });
    const std::uint64_t into = at.offset - table.offset;
    if (into >= table.length) {
      at.length =
          std::min(at.length, (at.offset < table.offset ? table.offset : table.next) - at.offset);
      return;
    }
    const std::uint64_t periods = table.shift >= 0 ? into >> table.shift : into / table.period;
    const std::uint64_t within = into - periods * table.period;
    const Column& column =
        last_at_most(table.columns, within, [](const Column& c) { return c.start; });
    at = {column.first + periods * column.step + (within - column.start),
          std::min(at.length, column.end - within)};
  }

  std::vector<Stage> stages_;
  std::vector<std::vector<Table>> tables_;
  std::vector<Range> closed_;  // the zones of all stages, joined where they overlap
};

}  // namespace harl
