#include <gtest/gtest.h>

#include <nlohmann/json.hpp>
#include <numeric>
#include <set>

#include "runtime/base/text.hpp"
#include "runtime/layout/layout_json.hpp"
#include "tests/unit/runtime/random_layout.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kSpan = 6000;  // beyond any random zone below

// Rearranges the file offsets themselves, as the definition of a zone says.
std::vector<std::uint64_t> shuffle(const Remap& remap) {
  std::vector<std::uint64_t> bytes(kSpan);
  std::iota(bytes.begin(), bytes.end(), 0);
  for (const Stage& stage : remap.stages()) {
    for (const Zone& zone : stage) {
      std::vector<std::uint64_t> order;
      std::vector<bool> taken(zone.period * zone.count);
      for (const Pattern& pattern : zone.patterns) {
        for (std::uint64_t i = 0; i < zone.count; ++i) {
          for (const Range& slice : pattern.slices) {
            for (std::uint64_t at = slice.offset; at < slice.end(); ++at) {
              const std::uint64_t from =
                  (pattern.reversed ? zone.count - 1 - i : i) * zone.period + at;
              order.push_back(bytes.at(zone.offset + from));
              taken[from] = true;
            }
          }
        }
      }
      for (std::uint64_t from = 0; from < taken.size(); ++from) {
        if (!taken[from]) order.push_back(bytes.at(zone.offset + from));
      }
      std::copy(order.begin(), order.end(), bytes.begin() + static_cast<long>(zone.offset));
    }
  }
  return bytes;
}

TEST(Remap, IsTheBijectionThatItsZonesDefine) {
  for (unsigned seed = 0; seed < 60; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    const Remap remap = random_remap(random, 8);
    const std::vector<std::uint64_t> packed = shuffle(remap);
    for (std::uint64_t offset = 0; offset < kSpan; ++offset) {
      const Range run = remap.pack(offset);
      const std::uint64_t last = std::min(run.length, kSpan - run.offset) - 1;
      ASSERT_EQ(packed[run.offset], offset);
      ASSERT_EQ(packed[run.offset + last], offset + last);
      ASSERT_EQ(remap.unpack(run.offset).offset, offset);
      ASSERT_EQ(remap.unpack(run.offset).length, run.length);
    }
    for (int round = 0; round < 20; ++round) {
      const Range range{random() % 400, random() % 400};
      std::vector<Range> bytes;
      for (std::uint64_t at = range.offset; at < range.end(); ++at)
        bytes.push_back({remap.pack(at).offset, 1});
      ASSERT_EQ(remap.pack(range), joined(bytes));
      ASSERT_EQ(remap.pack(remap.hull(range)), joined({remap.hull(range)}));
    }
  }
}

TEST(Remap, AMillionStridedAccessesAreOneEntry) {
  const Remap remap =
      Remap::make({{{4 * kMiB, 64 * kKiB, 1'000'000, {{{{0, 4 * kKiB}}}}}}}).value();
  EXPECT_EQ(remap.entries(), 1);
  EXPECT_EQ(remap.pack(4 * kMiB + 999'999 * 64 * kKiB + 1),
            (Range{4 * kMiB + 999'999 * 4 * kKiB + 1, 4 * kKiB - 1}));
  EXPECT_EQ(remap.pack(4 * kMiB + 4 * kKiB), (Range{4 * kMiB + 1'000'000 * 4 * kKiB, 60 * kKiB}));
  EXPECT_EQ(remap.pack(10), (Range{10, 4 * kMiB - 10}));
}

TEST(Remap, RefusesWhatIsNoBijection) {
  EXPECT_FALSE(Remap::make({{{0, 10, 2, {{{{0, 6}}}, {{{5, 2}}}}}}}));
  EXPECT_FALSE(Remap::make({{{0, 10, 2, {{{{8, 3}}}}}}}));
  EXPECT_FALSE(Remap::make({{{0, 10, 2, {{{{0, 1}}}}}, {19, 10, 2, {{{{0, 1}}}}}}}));
  EXPECT_FALSE(Remap::make({{{0, 0, 2, {{{{0, 1}}}}}}}));
  EXPECT_FALSE(Remap::make({{{1, 2, kMaxOffset, {{{{0, 1}}}}}}}));
}

TEST(Layout, GivesEveryByteAPlaceOfItsOwnThroughAllThreeSteps) {
  for (unsigned seed = 0; seed < 60; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    const Layout layout = random_full_layout(random, 4, 8);
    EXPECT_EQ(layout_from_json(nlohmann::json::parse(layout_to_json(layout).dump())).value(),
              layout);
    const Lifts& lifts = layout.lifts();
    std::vector<std::uint64_t> below(lifts.devices().size());
    std::set<std::pair<std::uint64_t, std::uint64_t>> places;
    for (std::uint64_t at = 0; at < 1000; ++at) {
      for (std::uint32_t turn = 0; turn < below.size(); ++turn)
        ASSERT_EQ(lifts.bytes_below(turn, at), below[turn]);
      if (const auto head = lifts.head_at(at)) {
        ASSERT_EQ(head->range.offset, below[head->turn]++);
        ASSERT_EQ(lifts.file_offset(head->turn, head->range.offset), at);
      }
    }
    std::uint64_t at = 0;
    layout.for_each_location(0, 1000, [&](const harl::Location& run) {
      for (std::uint64_t i = 0; i < run.length; ++i, ++at) {
        const std::uint64_t packed = layout.remap().pack(at).offset;
        const harl::Location one = layout.locate_with_lifts(packed);
        ASSERT_EQ((harl::Location{run.device, run.offset + i, one.length, run.head}), one);
        ASSERT_TRUE(
            places.emplace(run.head ? 100 + lifts.head_at(packed)->turn : run.device, one.offset)
                .second);
      }
    });
  }
}

}  // namespace
}  // namespace harl
