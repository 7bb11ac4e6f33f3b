#include <gtest/gtest.h>

#include "planner/model/paper_model.hpp"
#include "planner/regions.hpp"
#include "planner/search/rounds.hpp"
#include "tests/unit/planner/scenario.hpp"

namespace harl::planner {
namespace {

Machine machine_of(unsigned hdds, unsigned ssds) {
  return Machine::make(hybrid(hdds, ssds).profiles).value();
}

std::vector<std::uint64_t> starts_of(const Trace& trace, std::size_t limit) {
  const std::vector<Extent> extents = sorted_extents(group_into_families(trace).at(0));
  std::vector<std::uint64_t> starts;
  for (const Division& region : divide_by_size(extents, limit)) {
    starts.push_back(extents[region.first].offset);
  }
  return starts;
}

TEST(RegionDivision, SplitsThePapersFileIntoItsFourRegions) {
  const Trace trace = trace_of({{.begin = 0, .bytes = 256 * kMiB, .request = 64 * kKiB},
                                {.begin = 256 * kMiB, .bytes = kGiB, .request = kMiB},
                                {.begin = 1280 * kMiB, .bytes = 2 * kGiB, .request = 256 * kKiB},
                                {.begin = 3328 * kMiB, .bytes = 4 * kGiB, .request = 512 * kKiB}});
  EXPECT_EQ(starts_of(trace, 116),
            (std::vector<std::uint64_t>{0, 256 * kMiB, 1280 * kMiB, 3328 * kMiB}));
}

TEST(RegionDivision, LeavesTheRequestThatBreaksThePatternOutOfTheAverage) {
  const std::vector<Extent> extents{{0, 100}, {100, 100}, {200, 900}};
  const auto regions = divide_by_size(extents, 8);
  ASSERT_EQ(regions.size(), 2U);
  EXPECT_EQ(regions[0].average_size, 100);
  EXPECT_EQ(regions[1].first, 2U);
  EXPECT_EQ(regions[1].average_size, 900);
}

TEST(RegionDivision, RaisesTheThresholdUntilOnlyLargeChangesSplit) {
  std::vector<Extent> extents;
  std::uint64_t offset = 0;
  for (std::uint32_t i = 0; i < 2000; ++i) {
    extents.push_back({offset, (i < 1000 ? 10'000U : 1'000'000U) / 10 * (10 + i / 10 % 2)});
    offset += extents.back().size;
  }
  const auto regions = divide_by_size(extents, 2);
  ASSERT_EQ(regions.size(), 2U);
  EXPECT_EQ(regions[1].first, 1000U);
  EXPECT_EQ(divide_by_size(extents, 1).size(), 1U);
}

TEST(PaperModel, SpreadAgreesWithAByteByByteCount) {
  std::mt19937_64 random(1);
  for (int trial = 0; trial < 300; ++trial) {
    const unsigned hdds = 1 + random() % 6;
    const unsigned ssds = 1 + random() % 3;
    const std::uint64_t h = random() % 9;
    const std::uint64_t s = 1 + random() % 20;
    const std::uint64_t offset = random() % 300;
    const std::uint64_t size = 1 + random() % 200;

    std::vector<std::uint64_t> bytes(hdds + ssds);
    for (std::uint64_t at = offset; at < offset + size; ++at) {
      const std::uint64_t within = at % (hdds * h + ssds * s);
      ++bytes[within < hdds * h ? within / h : hdds + (within - hdds * h) / s];
    }
    Spread expected;
    for (unsigned device = 0; device < bytes.size(); ++device) {
      Demand& demand = device < hdds ? expected.hdd : expected.ssd;
      demand.devices += bytes[device] > 0 ? 1 : 0;
      demand.largest = std::max(demand.largest, bytes[device]);
    }
    const Machine machine = machine_of(hdds, ssds);
    const Layout layout = Layout::make({{0, paired_round(machine, h, s)}}).value();
    ASSERT_EQ(spread_of(machine, layout, offset, size), expected) << "trial " << trial;
  }
}

TEST(PaperModel, FollowsEquationsOneToEight) {
  const PaperModel model(machine_of(6, 2), 1e-9);
  const Spread spread{{3, 50'000}, {2, 250'000}};
  // Network 0.25 ms, startup 0.6 + 3/4 x 1.2 ms, transfer 2 ms to read and 2.5 ms to write.
  EXPECT_NEAR(model.cost(spread, Operation::read).as_printed, 3.75e-3, 1e-12);
  EXPECT_NEAR(model.cost(spread, Operation::write).as_printed, 4.25e-3, 1e-12);
  // HDDs 0.05 + 1.5 + 1 ms; SSDs 0.25 + 0.2 + 2 or 2.5 ms.
  EXPECT_NEAR(model.cost(spread, Operation::read).slowest_class, 2.55e-3, 1e-12);
  EXPECT_NEAR(model.cost(spread, Operation::write).slowest_class, 2.95e-3, 1e-12);
}

TEST(StripeTable, FigureSixMapsAsPrinted) {
  const Machine machine = machine_of(6, 2);
  const Layout layout = Layout::make({{0, paired_round(machine, 16 * kKiB, 64 * kKiB)},
                                      {128 * kMiB, paired_round(machine, 36 * kKiB, 144 * kKiB)},
                                      {192 * kMiB, paired_round(machine, 26 * kKiB, 80 * kKiB)}})
                            .value();
  EXPECT_EQ(spread_of(machine, layout, 0, 224 * kKiB), (Spread{{6, 16 * kKiB}, {2, 64 * kKiB}}));
  EXPECT_EQ(spread_of(machine, layout, 128 * kMiB, 504 * kKiB),
            (Spread{{6, 36 * kKiB}, {2, 144 * kKiB}}));
  EXPECT_EQ(spread_of(machine, layout, 192 * kMiB, 316 * kKiB),
            (Spread{{6, 26 * kKiB}, {2, 80 * kKiB}}));
}

TEST(PaperPolicy, ChoosesThePairWithWhichBothClassesFinishTogether) {
  const PlanEntry entry = only_entry(trace_of({{}}), hybrid(6, 2, "harl"));
  ASSERT_EQ(layout_of(entry).regions().size(), 1U);
  // 16 KiB on six servers take 1.96 ms, and the other 208 KiB on each SSD take 1.90 ms.
  const Round& round = layout_of(entry).regions()[0].round;
  ASSERT_EQ(round.size(), 8U);
  EXPECT_NEAR(round.front().bytes, 16 * kKiB, 4 * kKiB);
  EXPECT_NEAR(round.back().bytes, 208 * kKiB, 4 * kKiB);
}

TEST(PaperPolicy, SendsSmallRequestsToTheSsdsAloneAndMergesEqualNeighbours) {
  const Trace trace = trace_of(
      {{.bytes = kMiB, .request = 2 * kKiB}, {.begin = kMiB, .bytes = kMiB, .request = 4 * kKiB}});
  ASSERT_EQ(starts_of(trace, 16).size(), 2U);
  const PlanEntry entry = only_entry(trace, hybrid(6, 2, "harl"));
  EXPECT_EQ(layout_of(entry).regions(), (std::vector<Region>{{0, {{6, 4 * kKiB}, {7, 4 * kKiB}}}}));
}

}  // namespace
}  // namespace harl::planner
