#include "runtime/layout/remap.hpp"

#include <algorithm>

#include "runtime/base/text.hpp"

namespace harl {
namespace {

std::vector<Range> merge(std::vector<Range> ranges, bool also_touching) {
  std::sort(ranges.begin(), ranges.end(),
            [](const Range& a, const Range& b) { return a.offset < b.offset; });
  std::vector<Range> out;
  for (const Range& range : ranges) {
    if (range.length == 0) continue;
    if (!out.empty() && range.offset < out.back().end() + (also_touching ? 1 : 0)) {
      out.back().length = std::max(out.back().end(), range.end()) - out.back().offset;
    } else {
      out.push_back(range);
    }
  }
  return out;
}

// The bytes of a period that no pattern has.
Result<Pattern> remainder_of(const Zone& zone) {
  std::vector<Range> taken;
  for (const Pattern& pattern : zone.patterns) {
    if (pattern.slices.empty()) return fail(EINVAL, "a pattern has no slices");
    taken.insert(taken.end(), pattern.slices.begin(), pattern.slices.end());
  }
  std::sort(taken.begin(), taken.end(),
            [](const Range& a, const Range& b) { return a.offset < b.offset; });
  Pattern rest;
  std::uint64_t reached = 0;
  for (const Range& slice : taken) {
    if (slice.length == 0 || slice.offset < reached || slice.offset >= zone.period ||
        slice.length > zone.period - slice.offset) {
      return fail(EINVAL, "the slices of a zone must lie apart from each other, within its period");
    }
    if (slice.offset > reached) rest.slices.push_back({reached, slice.offset - reached});
    reached = slice.end();
  }
  if (reached < zone.period) rest.slices.push_back({reached, zone.period - reached});
  return rest;
}

}  // namespace

std::vector<Range> joined(std::vector<Range> ranges) { return merge(std::move(ranges), true); }

Result<Remap::Table> Remap::tabulate(const Zone& zone) {
  if (zone.period == 0 || zone.count == 0 || zone.patterns.empty() || zone.offset >= kMaxOffset ||
      zone.count > (kMaxOffset - zone.offset) / zone.period) {
    return fail(EINVAL, "a zone needs a period, a count and a pattern, within the largest file");
  }
  const Pattern rest = HARL_TRY(remainder_of(zone));
  const int shift = std::has_single_bit(zone.period) ? std::countr_zero(zone.period) : -1;
  Table table{zone.offset, zone.period * zone.count, zone.period, shift, kMaxOffset + 1, {}, {},
              {}};
  std::uint64_t base = zone.offset;
  const auto add = [&](const Pattern& pattern) {
    std::uint64_t width = 0;
    for (const Range& slice : pattern.slices) width += slice.length;
    if (width == 0) return;
    std::uint64_t first = pattern.reversed ? base + (zone.count - 1) * width : base;
    const std::uint64_t step = pattern.reversed ? -width : width;
    table.patterns.push_back({0, width, first, step});
    for (const Range& slice : pattern.slices) {
      table.columns.push_back({slice.offset, slice.end(), first, step});
      first += slice.length;
    }
    base += width * zone.count;
  };
  std::for_each(zone.patterns.begin(), zone.patterns.end(), add);
  add(rest);
  table.packed = table.columns;
  std::sort(table.columns.begin(), table.columns.end(),
            [](const Column& a, const Column& b) { return a.start < b.start; });
  return table;
}

Result<Remap> Remap::make(std::vector<Stage> stages) {
  std::erase_if(stages, [](const Stage& stage) { return stage.empty(); });
  if (stages.size() > kMaxStages)
    return fail(EINVAL, text("a remapping table has at most ", kMaxStages, " stages"));
  Remap remap;
  std::size_t slices = 0;
  for (const Stage& stage : stages) {
    std::vector<Table>& tables = remap.tables_.emplace_back();
    for (const Zone& zone : stage) {
      for (const Pattern& pattern : zone.patterns) slices += pattern.slices.size();
      if (slices > kMaxSlices)
        return fail(EINVAL, text("a remapping table has at most ", kMaxSlices, " slices"));
      if (!tables.empty()) {
        if (zone.offset < tables.back().offset + tables.back().length) {
          return fail(EINVAL, "the zones of a stage must follow each other without overlap");
        }
        tables.back().next = zone.offset;
      }
      tables.push_back(HARL_TRY(tabulate(zone)));
      remap.closed_.push_back({zone.offset, tables.back().length});
    }
  }
  remap.closed_ = merge(std::move(remap.closed_), false);
  remap.stages_ = std::move(stages);
  return remap;
}

std::size_t Remap::entries() const {
  std::size_t count = 0;
  for (const Stage& stage : stages_) {
    for (const Zone& zone : stage) count += zone.patterns.size();
  }
  return count;
}

// `range` counts from the zone's offset.
void Remap::pack_within(const Table& table, Range range, std::vector<Range>& out) {
  while (range.length > 0) {
    const std::uint64_t period = range.offset / table.period;
    const std::uint64_t within = range.offset % table.period;
    const std::uint64_t whole = within == 0 ? range.length / table.period : 0;
    std::uint64_t taken = whole * table.period;
    if (whole > 0) {
      for (const Column& pattern : table.patterns) {
        const std::uint64_t lowest = std::min(pattern.first + period * pattern.step,
                                              pattern.first + (period + whole - 1) * pattern.step);
        out.push_back({lowest, whole * pattern.end});
      }
    } else {
      const Column& column =
          last_at_most(table.columns, within, [](const Column& c) { return c.start; });
      taken = std::min(range.length, column.end - within);
      out.push_back({column.first + period * column.step + (within - column.start), taken});
    }
    range = {range.offset + taken, range.length - taken};
  }
}

std::vector<Range> Remap::pack(Range range) const {
  std::vector<Range> ranges = joined({range});
  for (const std::vector<Table>& stage : tables_) {
    std::vector<Range> out;
    for (Range rest : ranges) {
      while (rest.length > 0) {
        const Table& table =
            last_at_most(stage, rest.offset, [](const Table& t) { return t.offset; });
        const std::uint64_t into = rest.offset - table.offset;
        const std::uint64_t edge = into < table.length          ? table.offset + table.length
                                   : rest.offset < table.offset ? table.offset
                                                                : table.next;
        const std::uint64_t taken = std::min(rest.length, edge - rest.offset);
        if (into < table.length)
          pack_within(table, {into, taken}, out);
        else
          out.push_back({rest.offset, taken});
        rest = {rest.offset + taken, rest.length - taken};
      }
    }
    ranges = joined(std::move(out));
  }
  return ranges;
}

Range Remap::unpack(std::uint64_t packed) const {
  Range at{packed, kMaxOffset + 1 - packed};
  for (auto stage = tables_.rbegin(); stage != tables_.rend(); ++stage) {
    const Table& table = last_at_most(*stage, at.offset, [](const Table& t) { return t.offset; });
    if (at.offset - table.offset >= table.length) {
      step(*stage, at);  // outside the zones, packing is its own inverse
      continue;
    }
    const std::uint64_t last = table.length / table.period - 1;
    const auto base_of = [&](const Column& c) {
      return std::min(c.first, c.first + last * c.step);
    };
    const Column& pattern = last_at_most(table.patterns, at.offset, base_of);
    const std::uint64_t rows = (at.offset - base_of(pattern)) / pattern.end;
    const std::uint64_t period = pattern.step == pattern.end ? rows : last - rows;
    const std::uint64_t in_first_period = at.offset - period * pattern.step;
    const Column& column =
        last_at_most(table.packed, in_first_period, [](const Column& c) { return c.first; });
    const std::uint64_t within = column.start + (in_first_period - column.first);
    at = {table.offset + period * table.period + within, std::min(at.length, column.end - within)};
  }
  return at;
}

Range Remap::hull(Range range) const {
  if (closed_.empty()) return range;
  const auto around = [&](std::uint64_t offset) {
    const Range& zone = last_at_most(closed_, offset, [](const Range& r) { return r.offset; });
    return zone.offset < offset && offset < zone.end() ? zone : Range{offset, 0};
  };
  const std::uint64_t begin = around(range.offset).offset;
  return {begin, around(range.end()).end() - begin};
}

}  // namespace harl
