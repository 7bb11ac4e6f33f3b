#include <gtest/gtest.h>

#include "tests/unit/planner/scenario.hpp"

namespace harl::planner {
namespace {

constexpr std::uint64_t kBytes = 512 * kMiB;

// Four disks and an SSD that together read 530 MB/s and write 480, with the root on one more SSD.
Options local_drives() {
  Options options = hybrid(4, 1, "auto", kDisk);
  options.profiles.back().read = {50e-6, 50e-6, 50e-6, 250e6, 0};
  options.profiles.back().write = {50e-6, 50e-6, 50e-6, 200e6, 0};
  for (DeviceProfile& profile : options.profiles) profile.cached = true;
  options.root = options.profiles.back();
  return options;
}

// Goes through the file in requests of 1 MiB, at this rate.
void pass(Trace& trace, Operation operation, double bytes_per_second, std::uint32_t client = 0) {
  if (trace.files.empty()) trace.files.push_back({"/job/data", {}, {}});
  trace.clients.resize(std::max<std::size_t>(trace.clients.size(), client + 1));
  std::vector<Request>& requests = trace.files[0].requests;
  const auto seconds = static_cast<float>(bytes_per_second > 0 ? kMiB / bytes_per_second : 0);
  std::uint64_t now = requests.empty() || client > 0 ? 0 : requests.back().start_ns + kGiB / 100;
  for (std::uint64_t at = 0; at < (operation == Operation::sync ? 1 : kBytes); at += kMiB) {
    requests.push_back(
        {at, now, operation == Operation::sync ? 0 : 1U << 20, seconds, client, operation});
    now += static_cast<std::uint64_t>(seconds * 1e9);
  }
}

TEST(PageCache, ColdReadsInOrderUseAllDrivesWithoutTheBuffer) {
  Trace trace;
  pass(trace, Operation::read, 245e6);
  const PlanEntry entry = only_entry(trace, local_drives());
  EXPECT_TRUE(entry.plain_is_traced);
  EXPECT_NEAR(entry.plain.read, kBytes / 245e6, 0.01);
  EXPECT_NEAR(kBytes / entry.predicted.read, 500e6, 40e6);
  EXPECT_EQ(entry.options.segment, 0U);
  EXPECT_TRUE(entry.runner_up && !(entry.runner_up->layout == layout_of(entry)));
}

TEST(PageCache, ReadsThatItServedGainNothingAndCostNoDeviceTime) {
  Trace trace;
  pass(trace, Operation::read, 245e6);
  const double cold = only_entry(trace, local_drives()).predicted.read;
  for (int i = 0; i < 4; ++i) pass(trace, Operation::read, 5e9);
  EXPECT_NEAR(only_entry(trace, local_drives()).predicted.read, cold + 4 * kBytes / 5e9, 0.1);
}

TEST(PageCache, ClientsThatReadTheSameBytesLoadThemOnce) {
  Trace trace;
  pass(trace, Operation::read, 245e6);
  const double alone = only_entry(trace, local_drives()).predicted.read;
  for (const std::uint32_t client : {1U, 2U, 3U}) pass(trace, Operation::read, 245e6, client);
  EXPECT_NEAR(only_entry(trace, local_drives()).predicted.read, alone, 0.01);
}

TEST(PageCache, WritesWaitForTheDevicesOnlyIfTheyAreSynced) {
  Trace trace;
  pass(trace, Operation::write, 2e9);
  PlanEntry entry = only_entry(trace, local_drives());
  EXPECT_NEAR(entry.predicted.write, entry.plain.write, 0.01);
  EXPECT_EQ(entry.options.early_write_back, 0U);

  pass(trace, Operation::sync, kMiB / 2.7);
  entry = only_entry(trace, local_drives());
  EXPECT_NEAR(entry.plain.write, kBytes / 2e9 + 2.7, 0.01);
  EXPECT_NEAR(kBytes / entry.predicted.write, 450e6, 40e6);
  EXPECT_EQ(entry.options.early_write_back, 1U);
}

TEST(PageCache, DisksSeekBetweenSeveralWriters) {
  Trace trace;
  pass(trace, Operation::write, 2e9);
  pass(trace, Operation::sync, kMiB / 2.7);
  const double alone = only_entry(trace, local_drives()).predicted.write;
  trace.clients.resize(2);
  for (Request& request : trace.files.front().requests) {
    if (request.offset >= kBytes / 2 || request.operation == Operation::sync) request.client = 1;
  }
  EXPECT_NEAR(only_entry(trace, local_drives()).predicted.write / alone, 1.15, 0.05);
}

TEST(PageCache, WritersThatTheKernelHeldBackGoAtTheDrivesPace) {
  Trace trace;
  pass(trace, Operation::write, 2e9);
  std::uint64_t delay = 0;
  for (Request& write : trace.files.front().requests) {
    write.start_ns += delay;
    if (write.offset % (8 * kMiB) != 0) continue;
    write.seconds += 0.04F;
    delay += 40'000'000;
  }
  const PlanEntry entry = only_entry(trace, local_drives());
  EXPECT_NEAR(kBytes / entry.plain.write, 185e6, 10e6);
  EXPECT_NEAR(kBytes / entry.predicted.write, 400e6, 50e6);
}

TEST(PageCache, TheTimeThatMpiSpentOnAViewIsNotPredictedForPlacedFiles) {
  const auto predicted = [](float call_seconds, bool mpi) {
    Trace trace;
    pass(trace, Operation::write, 2e9);
    for (Request& extent : trace.files.front().requests) {
      extent.start_ns = 0;
      extent.seconds = call_seconds;
      extent.continues = extent.offset > 0;
      extent.mpi = mpi;
    }
    return only_entry(trace, local_drives()).predicted.write;
  };
  EXPECT_NEAR(predicted(0.3F, true), kBytes / 2e9, 0.01);
  EXPECT_NEAR(predicted(1.5F, true), kBytes / 2e9, 0.01);
  EXPECT_NEAR(predicted(1.5F, false), 1.5, 0.01);
}

TEST(PageCache, SlowWritesAreSentEarlyOnlyIfTheyAreSynced) {
  Trace trace;
  pass(trace, Operation::write, 190e6);
  EXPECT_EQ(only_entry(trace, local_drives()).options.early_write_back, 0U);
  pass(trace, Operation::sync, kMiB / 0.1);
  EXPECT_EQ(only_entry(trace, local_drives()).options.early_write_back, 1U);
}

TEST(PageCache, StridesAreReadThroughOnlyIfTheGapsAreReadAndFit) {
  const auto entry_for = [](std::uint64_t passes, std::uint64_t room) {
    Trace trace;
    Walk walk{trace};
    // Each pass is a little out of line with the others, so that no remapping table fits.
    for (std::uint64_t i = 0; i < passes; ++i) walk.over(i * (kMiB - 8), kMiB, {{4 * kMiB, 128}});
    for (Request& request : trace.files[0].requests) {
      request.seconds = 5e-3F;
      request.start_ns *= 5;
    }
    Options options = local_drives();
    options.page_cache = room;
    return only_entry(trace, options);
  };
  EXPECT_EQ(entry_for(4, kGiB).options.read_through, 1U);
  EXPECT_NEAR(kBytes / entry_for(4, kGiB).predicted.read, 500e6, 40e6);
  EXPECT_EQ(entry_for(2, kGiB).options.read_through, 0U);
  EXPECT_EQ(entry_for(4, kGiB / 4).options.read_through, 0U);
}

TEST(PageCache, ScatteredReadsLoadLargeBlocksOnlyIfAllIsReadAndFits) {
  const auto entry_for = [](std::uint64_t requests, std::uint64_t room) {
    Trace trace;
    pass(trace, Operation::read, 200e6);
    std::vector<Request>& reads = trace.files[0].requests;
    for (std::uint64_t i = 0; i < reads.size(); ++i) reads[i].offset = i * i * 2 % 512 * kMiB;
    for (std::uint64_t i = 0; i < requests; ++i) reads[i].offset = i * (i + 1) / 2 % 512 * kMiB;
    Options options = local_drives();
    options.page_cache = room;
    return only_entry(trace, options);
  };
  EXPECT_EQ(entry_for(512, kGiB).options.read_around, 1U);
  EXPECT_NEAR(kBytes / entry_for(512, kGiB).predicted.read, 440e6, 40e6);
  EXPECT_EQ(entry_for(256, kGiB).options.read_around, 0U);
  EXPECT_EQ(entry_for(512, kGiB / 4).options.read_around, 0U);
}

TEST(PageCache, LoadingStartsAtTheOpenOnlyIfMpiReadsAll) {
  const auto option_for = [](bool mpi, std::size_t requests) {
    Trace trace;
    pass(trace, Operation::write, 200e6);
    pass(trace, Operation::read, 245e6);
    trace.files[0].requests.resize(512 + requests);
    for (Request& request : trace.files[0].requests) request.mpi = mpi;
    Options options = local_drives();
    options.page_cache = kGiB;
    return only_entry(trace, options).options.read_at_open;
  };
  EXPECT_EQ(option_for(true, 512), 1U);
  EXPECT_EQ(option_for(false, 512), 0U);
  EXPECT_EQ(option_for(true, 256), 0U);
  EXPECT_EQ(option_for(true, 0), 0U);
}

TEST(PageCache, WithoutDurationsTheRootsSpeedIsTheBaseline) {
  Trace trace;
  pass(trace, Operation::read, 0);
  const PlanEntry entry = only_entry(trace, local_drives());
  EXPECT_FALSE(entry.plain_is_traced);
  EXPECT_NEAR(entry.plain.read, kBytes / 250e6, 0.05);
}

}  // namespace
}  // namespace harl::planner
