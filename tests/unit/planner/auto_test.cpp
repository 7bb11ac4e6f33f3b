#include <gtest/gtest.h>

#include "planner/model/load_model.hpp"
#include "planner/search/budget.hpp"
#include "planner/search/territories.hpp"
#include "tests/unit/planner/scenario.hpp"

namespace harl::planner {
namespace {

Workload workload_of(const Trace& trace, std::size_t size = 8192) {
  return sample_regions(group_into_families(trace).at(0), {0}, size).at(0);
}

TEST(LoadModel, GivesTheRateOfTheBusiestDevice) {
  // Each request has 64 KiB on every server, which takes 1.2 + 1.31 ms.
  const PlanEntry entry = only_entry(trace_of({{}}), hybrid(6, 2));
  EXPECT_NEAR(256 * kMiB / entry.baseline.read / 1e6, 208, 5);
  EXPECT_EQ(entry.baseline.write, 0);
}

TEST(LoadModel, ASampleStandsForTheWholeTrace) {
  const Trace trace = trace_of({{.request = 8 * kKiB}});
  const Machine machine = Machine::make(hybrid(1, 1).profiles).value();
  const Layout layout = Layout::make({{0, {{0, 8 * kKiB}, {1, 24 * kKiB}}}}).value();
  const Workload sample = workload_of(trace, 4096);
  EXPECT_NEAR(sample.phases.at(0).scale, 8, 0.5);
  const double whole = simulate(machine, layout, workload_of(trace, 32768)).read;
  EXPECT_NEAR(simulate(machine, layout, sample).read / whole, 1, 0.1);
}

TEST(LoadModel, ClientsThatTookTurnsAreNotConcurrentUnlessTheyAreRanks) {
  Trace trace = trace_of({{.clients = 4}});
  EXPECT_EQ(workload_of(trace).concurrency(), 4U);
  for (Request& request : trace.files[0].requests) request.start_ns += request.client * kGiB;
  EXPECT_EQ(workload_of(trace).concurrency(), 1U);
  for (std::int32_t rank = 0; rank < 4; ++rank) trace.clients[rank].rank = rank;
  EXPECT_EQ(workload_of(trace).concurrency(), 4U);
}

TEST(LoadModel, WritersThatPassEachOtherAtALockLeaveDevicesIdle) {
  // Three clients keep to the first device, and the fourth takes the two in turn.
  const auto turns = [](Operation operation, double read_transit, bool file_each = false) {
    Trace trace;
    for (std::uint32_t client = 0; client < 3; ++client)
      Walk{trace, client, operation}.over(64 * kMiB * client, kMiB, {{kMiB, 64}});
    Walk{trace, 3, operation}.over(192 * kMiB, kMiB, {{64 * kMiB, 2}, {kMiB, 64}});
    Options options = hybrid(0, 2);
    for (DeviceProfile& profile : options.profiles) {
      profile.read = profile.write = {1e-4, 1e-4, 1e-4, 100 * kMiB, 0};
      profile.read.transit = read_transit;
    }
    const Layout layout = Layout::make({{0, {{0, 256 * kMiB}, {1, 256 * kMiB}}}}).value();
    Workload workload = workload_of(trace);
    for (std::uint32_t lane = 0; file_each && lane < 4; ++lane) {
      for (Access& access : workload.phases.at(0).lanes.at(lane)) access.file = lane;
    }
    const Prediction seconds = simulate(Machine::make(options.profiles).value(), layout, workload);
    return (seconds.read + seconds.write) / 10.1e-3;
  };
  // The first device has 256 turns to serve. Once the three have finished, it idles for one more
  // with each that the fourth has left: 16 in a queue, and 32 at a lock.
  EXPECT_NEAR(turns(Operation::write, 0), 256 + 16, 4);
  EXPECT_NEAR(turns(Operation::read, 5e-5), 256 + 16, 4);
  EXPECT_NEAR(turns(Operation::write, 5e-5), 256 + 32, 4);
  EXPECT_NEAR(turns(Operation::write, 5e-5, true), 256 + 16, 4);  // each has a lock to itself
}

TEST(LoadModel, EachProcessAddsItsOpen) {
  Trace trace = trace_of({{.clients = 128, .operation = Operation::write}});
  const double threads = only_entry(trace, hybrid(6, 2)).planned.write;
  std::int32_t pid = 0;
  for (Client& client : trace.clients) client.pid = ++pid;
  EXPECT_NEAR(only_entry(trace, hybrid(6, 2)).planned.write - threads, 127 * 8 * 0.2e-3, 1e-6);
}

TEST(AutoPolicy, NearsTheDevicesLimitUnderLoadAndSplitsForALoneClient) {
  EXPECT_GT(read_gain(only_entry(trace_of({{.bytes = 512 * kMiB}}), hybrid(6, 2))), 2.3);
  EXPECT_GT(read_gain(only_entry(trace_of({{.clients = 1}}), hybrid(6, 2))), 1.3);
}

TEST(AutoPolicy, DoesNotRelyOnTheTracedOrder) {
  const Options options = hybrid(6, 2);
  Trace trace = trace_of({{.bytes = 512 * kMiB}});
  const PlanEntry entry = only_entry(trace, options);
  for (std::uint64_t mask = 1; mask <= 4; ++mask) {
    for (Request& request : trace.files[0].requests) request.offset ^= mask * 13 * 512 * kKiB;
    EXPECT_GT(entry.baseline.read / predict(trace, layout_of(entry), {}, options).value().read,
              2.2);
  }
}

void expect_never_behind(unsigned hdds, unsigned ssds, const Pass& pass, std::uint64_t percent) {
  SCOPED_TRACE(text(hdds, ":", ssds, ", ", pass.clients, " x ", pass.request, ", ", percent, "%"));
  const Trace trace = trace_of({pass});
  Options options = hybrid(hdds, ssds);
  options.ssd_capacity = pass.bytes * percent / 100;
  const auto seconds = [&](const Layout& layout) {
    return predict(trace, layout, {}, options).value().read;
  };
  const PlanEntry entry = only_entry(trace, options);
  EXPECT_LE(on_ssd(entry, options, pass.bytes), *options.ssd_capacity);
  const double ours = 0.95 * seconds(layout_of(entry));

  const Machine machine = Machine::make(options.profiles).value();
  const bool fits = percent * (hdds + ssds) >= 100 * std::uint64_t{ssds};
  for (std::uint64_t stripe = 64 * kKiB; stripe <= 2 * kMiB; stripe *= 2) {
    const Round round = paired_round(machine, stripe, fits ? stripe : 0);
    EXPECT_LE(ours, seconds(Layout::make({{0, round}}).value())) << stripe;
  }
  options.policy = "harl";
  EXPECT_LE(ours, seconds(layout_of(only_entry(trace, options))));
}

TEST(AutoPolicy, IsNeverBehindThePaperOrFixedStripes) {
  for (const auto& [hdds, ssds] : {std::pair(7U, 1U), {6U, 2U}, {2U, 6U}, {4U, 0U}, {0U, 3U}}) {
    for (const std::uint32_t clients : {1U, 8U, 128U}) {
      for (const std::uint64_t request : {128 * kKiB, kMiB}) {
        for (const std::uint64_t percent : {100U, 25U, 10U}) {
          if (percent < 100 && (hdds == 0 || ssds == 0)) break;
          expect_never_behind(hdds, ssds,
                              {.bytes = 512 * request, .request = request, .clients = clients},
                              percent);
        }
      }
    }
  }
}

TEST(Territories, ADedicatedClientHasOneDeviceAndEveryDeviceItsShare) {
  const Machine machine = Machine::make(hybrid(2, 1).profiles).value();
  const RegionLoad region{
      0, 64 * kMiB, workload_of(trace_of({{.bytes = 64 * kMiB, .request = kMiB, .clients = 8}}))};
  const Counts counts{13, 13, 38};
  const Round round = Territories(region, kMiB).dedicated_round(machine, counts, {1, 0});
  const Layout layout = Layout::make({{0, round}}).value();
  for (std::uint32_t device = 0; device < 3; ++device) {
    EXPECT_EQ(layout.bytes_below(device, 64 * kMiB), counts[device] * kMiB);
  }
  EXPECT_EQ(round.at(0), (Slot{0, 8 * kMiB}));
  EXPECT_EQ(round.at(1), (Slot{1, 8 * kMiB}));
  for (std::uint64_t client = 2; client < 8; ++client) {
    const std::uint64_t fast =
        layout.bytes_below(2, (client + 1) * 8 * kMiB) - layout.bytes_below(2, client * 8 * kMiB);
    EXPECT_TRUE(fast == 6 * kMiB || fast == 7 * kMiB) << client;
  }
}

TEST(Territories, ThereAreNoneWhereClientsMingle) {
  const Trace trace =
      trace_of({{.path = "/job/out.1", .clients = 4}, {.path = "/job/out.2", .clients = 16}});
  EXPECT_TRUE(Territories({0, 256 * kMiB, workload_of(trace)}, 512 * kKiB).empty());
}

TEST(AutoPolicy, TellsDevicesOfOneClassApart) {
  Options options = hybrid(2, 0);
  options.profiles[1].read.bytes_per_second *= 4;
  const PlanEntry entry = only_entry(trace_of({{}}), options);
  EXPECT_GT(layout_of(entry).bytes_below(1, 256 * kMiB),
            2 * layout_of(entry).bytes_below(0, 256 * kMiB));
}

TEST(AutoPolicy, SpendsTheSsdsOnTheFamilyThatGainsMost) {
  Options options = hybrid(4, 2);
  options.ssd_capacity = 16 * kMiB;
  const Trace trace = trace_of(
      {{.path = "/job/bulk"}, {.path = "/job/index", .bytes = 16 * kMiB, .request = 4 * kKiB}});
  const Plan plan = make_plan(trace, options).value();
  const std::uint64_t index = on_ssd(plan.entries.at(1), options, 16 * kMiB);
  EXPECT_GT(index, 10 * kMiB);
  EXPECT_LE(index + on_ssd(plan.entries.at(0), options, 256 * kMiB), 16 * kMiB);
}

TEST(AutoPolicy, SpendsTheSsdsOnTheHotPartOfAFile) {
  Options options = hybrid(4, 2);
  options.ssd_capacity = 16 * kMiB;
  std::vector<Pass> passes(20, {.bytes = 32 * kMiB, .request = 64 * kKiB});
  passes.push_back({.request = 64 * kKiB});
  const PlanEntry entry = only_entry(trace_of(passes), options);
  EXPECT_GT(on_ssd(entry, options, 32 * kMiB), 14 * kMiB);
  EXPECT_LE(on_ssd(entry, options, 256 * kMiB), 16 * kMiB);
}

TEST(AutoPolicy, PlacesButPromisesLittleOnOneDisk) {
  Options options = hybrid(3, 0);
  options.disks = {0, 0, 0};
  const PlanEntry entry = only_entry(trace_of({{.request = 64 * kKiB}}), options);
  EXPECT_TRUE(entry.layout);
  EXPECT_NEAR(read_gain(entry), 1, 0.05);
  EXPECT_NE(entry.reason.find("one disk"), std::string::npos);
}

TEST(Budget, LooksPastAStepThatSavesLittle) {
  const std::vector<std::vector<Offer>> claims{{{0, 10}, {10, 7}}, {{0, 10}, {5, 10}, {10, 2}}};
  EXPECT_EQ(spend(claims, 14), (std::vector<double>{4, 10}));
}

TEST(Planner, LeavesSmallAndMappedFilesPlainAndGroupsFamilies) {
  Trace trace = trace_of({{.path = "/job/a.0"},
                          {.path = "/job/a.1"},
                          {.path = "/job/mapped"},
                          {.path = "/job/small", .bytes = 64 * kKiB, .request = kKiB}});
  trace.files[2].routes = {Route::mmap};
  const Plan plan = make_plan(trace, hybrid(2, 1)).value();
  ASSERT_EQ(plan.entries.size(), 3U);
  EXPECT_EQ(plan.entries[0].family, "/job/a.*");
  EXPECT_EQ(plan.entries[0].file_count, 2U);
  EXPECT_TRUE(plan.entries[0].layout);
  EXPECT_FALSE(plan.entries[1].layout);
  EXPECT_NE(plan.entries[1].reason.find("maps it"), std::string::npos);
  EXPECT_EQ(plan.entries[0].options.small_limit, 0U);
  EXPECT_TRUE(plan.entries[2].is_small());
}

TEST(Planner, SeesThatRanksInTheirOwnDirectoriesCompete) {
  Trace trace = trace_of(
      {{.path = "/job/rank9/out", .clients = 1}, {.path = "/job/rank10/out", .clients = 1}});
  trace.clients.emplace_back();
  for (Request& request : trace.files[1].requests) request.client = 1;
  const Plan plan = make_plan(trace, hybrid(2, 1)).value();
  ASSERT_EQ(plan.entries.size(), 1U);
  EXPECT_EQ(plan.entries[0].family, "/job/rank*/out");
  EXPECT_NE(plan.entries[0].reason.find("2 clients"), std::string::npos);
}

TEST(Planner, RefusesNoDevicesAndImpossibleSpeeds) {
  EXPECT_FALSE(make_plan({}, hybrid(0, 0)));
  Options options = hybrid(1, 1);
  options.profiles[1].write.bytes_per_second = 0;
  EXPECT_NE(make_plan({}, options).error().message.find("/ssd0"), std::string::npos);
}

TEST(Planner, AnyTraceGetsWholePagesWithinTheCapacity) {
  std::mt19937_64 random(7);
  for (int trial = 0; trial < 60; ++trial) {
    SCOPED_TRACE(trial);
    Options options = hybrid(1 + random() % 3, random() % 3, trial % 6 == 0 ? "harl" : "auto");
    Trace trace{std::vector<Client>(4), {{"/job/data", {{kMiB, 0, 1}}, {}}}};
    const std::uint64_t span = kMiB << random() % 40;
    for (std::uint64_t left = random() % 12; left > 0; --left) {
      trace.files[0].requests.push_back(
          {random() % span, random() % 1000,
           static_cast<std::uint32_t>(random() >> (33 + random() % 31)), 0,
           static_cast<std::uint32_t>(random() % 4), static_cast<Operation>(random() % 3)});
    }
    if (options.policy == "auto") options.ssd_capacity = random() % kMiB;
    const PlanEntry entry = only_entry(trace, options);
    for (const Region& region : layout_of(entry).regions()) {
      for (const Slot& slot : region.round) ASSERT_EQ(slot.bytes % (4 * kKiB), 0U);
    }
    EXPECT_LE(on_ssd(entry, options, entry.file_size), options.ssd_capacity.value_or(kMaxOffset));
    EXPECT_GT(entry.planned.total(), 0);
  }
}

}  // namespace
}  // namespace harl::planner
