#include <gtest/gtest.h>

#include <random>

#include "runtime/gain/verdict.hpp"

namespace harl {
namespace {

using Way = Course::Way;

Layout stripes(std::uint64_t bytes) {
  return Layout::make({{0, {{0, bytes}, {1, bytes}}}}).value();
}

// A job whose runs follow the verdicts, as the library's do. It takes the seconds that it is told.
class Trials : public testing::Test {
 protected:
  Trials() {
    entry_.layout = stripes(kMiB);
    entry_.plain = {0, 10};
    entry_.predicted = {0, 5};
    add(kStoredPlain, 10, true);
  }

  void add(std::uint64_t stored, double seconds, bool traced, Operation side = Operation::write) {
    const std::uint64_t start = ++runs_ * 1000 * kGiB;
    const auto busy = static_cast<std::uint64_t>(seconds * 1e9);
    history_.timings.push_back(
        {"/f", text(runs_), side, stored, traced, work_, {start, start + busy, busy}});
  }

  Verdict verdict() {
    Verdict found = judge(entry_, "auto", history_);
    if (found.settled) history_.settled = found.settled;
    return found;
  }

  // Returns how the run's files were kept.
  Way run(double plain, double planned, double runner_up = 0) {
    const Course course = verdict().course;
    if (course.way == Way::planned) add(stamp_of(stripes(kMiB)), planned, course.trace_writes);
    if (course.way == Way::runner_up) add(stamp_of(stripes(kKiB)), runner_up, course.trace_writes);
    if (!course.places()) add(kStoredPlain, plain, course.trace_writes);
    return course.way;
  }

  PlanEntry entry_;
  FamilyHistory history_;
  Work work_{1000, kGiB, 1000, 4};
  std::uint64_t runs_ = 0;
};

// The same for a family that is only read.
class CopyTrials : public Trials {
 protected:
  CopyTrials() {
    history_ = {};
    entry_.plain = {10, 0};
    entry_.copy = Copying{true, true, 2, 0};
  }

  // Returns whether the run had copies. They take `seconds`, and are stored as `stored`.
  bool read(std::uint64_t stored, double seconds, double plain = 10) {
    const bool copies = verdict().course.copies;
    add(copies ? stored : kStoredPlain, copies ? seconds : plain, false, Operation::read);
    return copies;
  }
};

TEST_F(CopyTrials, TheRunThatFillsThemIsNotHeldAgainstThem) {
  add(kStoredPlain, 10, true, Operation::read);
  EXPECT_TRUE(read(kStoredMixed, 14));
  EXPECT_FALSE(verdict().placed_seconds);
  for (int i = 0; i < 5; ++i) EXPECT_TRUE(read(kStoredCopied, 2));
  EXPECT_DOUBLE_EQ(verdict().placed_seconds.value_or(0), 2);
  EXPECT_DOUBLE_EQ(verdict().plain_seconds.value_or(0), 10);
}

TEST_F(CopyTrials, CopiesThatAreFilledInEveryRunMustPayWithinIt) {
  add(kStoredPlain, 10, true, Operation::read);
  for (int i = 0; i < 3; ++i) EXPECT_TRUE(read(kStoredMixed, 11));
  for (int i = 0; i < 5; ++i) EXPECT_FALSE(read(kStoredMixed, 11));
}

TEST_F(CopyTrials, AJobThatHasAlwaysHadCopiesGetsOnePlainRun) {
  entry_.copy = Copying{true, true, 0, 0};
  add(kStoredMixed, 6, true, Operation::read);
  for (int i = 0; i < 8; ++i) EXPECT_EQ(read(kStoredMixed, 6), i != 2) << i;
}

TEST_F(CopyTrials, AFamilyThatWasWrittenOnceIsCopiedWhenRunsOnlyReadIt) {
  entry_.copy = Copying{false, false, 2, 0};
  add(kStoredPlain, 10, true);
  add(kStoredPlain, 10, true, Operation::read);
  for (int i = 0; i < 6; ++i) EXPECT_EQ(read(kStoredCopied, 2), i >= 2) << i;
  add(kStoredPlain, 10, false);
  EXPECT_FALSE(verdict().course.copies);
}

TEST_F(Trials, AGainIsKeptAndShownAgainstPlainFiles) {
  for (int i = 0; i < 5; ++i) EXPECT_EQ(run(10, 5), Way::planned);
  EXPECT_DOUBLE_EQ(verdict().plain_seconds.value_or(0), 10);
  EXPECT_DOUBLE_EQ(verdict().placed_seconds.value_or(0), 5);
  EXPECT_DOUBLE_EQ(verdict().predicted_seconds.value_or(0), 5);
}

TEST_F(Trials, AClearLossIsTriedOnceAndACloseOneTwice) {
  const FamilyHistory traced = history_;
  EXPECT_EQ(run(10, 14), Way::planned);
  EXPECT_EQ(run(10, 14), Way::plain);
  history_ = traced;
  EXPECT_EQ(run(10, 9.9), Way::planned);
  EXPECT_EQ(run(10, 9.9), Way::planned);
  for (int i = 0; i < 10; ++i) EXPECT_EQ(run(10, 9.9), Way::plain);
}

TEST_F(Trials, APlanIsTriedUnlessItWouldLoseATenthAndASecond) {
  const auto tried = [&](double plain, double predicted) {
    history_ = {};
    entry_.plain = {0, plain};
    entry_.predicted = {0, predicted};
    return verdict().course.places();
  };
  EXPECT_TRUE(tried(0.01, 0.9));
  EXPECT_TRUE(tried(100, 109));
  EXPECT_FALSE(tried(10, 11.1));
  EXPECT_TRUE(judge(entry_, "harl", history_).course.places());
}

TEST_F(Trials, TheRunnerUpIsTriedWhenThePredictionWasFarOff) {
  entry_.runner_up = RunnerUp{stripes(kKiB), "", {}, {0, 6}};
  const FamilyHistory traced = history_;
  for (const auto& [second, winner] :
       {std::pair(6.0, Way::runner_up), {9.5, Way::planned}, {20.0, Way::planned}}) {
    history_ = traced;
    EXPECT_EQ(run(10, 8, second), Way::planned);
    EXPECT_EQ(run(10, 8, second), Way::runner_up);
    for (int i = 0; i < 5; ++i) EXPECT_EQ(run(10, 8, second), winner);
  }
}

TEST_F(Trials, NoRunIsSpentOnARunnerUpThatIsPredictedToBeFarSlowerStill) {
  entry_.runner_up = RunnerUp{stripes(kKiB), "", {}, {0, 13}};
  for (int i = 0; i < 5; ++i) EXPECT_EQ(run(10, 8, 13), Way::planned);
}

TEST_F(Trials, TheRunnerUpIsNotChargedForReadsThatNoRunHasMeasured) {
  entry_.plain.read = 40;
  entry_.predicted.read = 20;
  entry_.runner_up = RunnerUp{stripes(kKiB), "", {}, {20, 6}};
  EXPECT_EQ(run(10, 8, 6), Way::planned);
  EXPECT_EQ(run(10, 8, 6), Way::runner_up);
}

TEST_F(Trials, AGainThatWasNotPredictedIsCheckedAgainstASecondPlainRun) {
  entry_.predicted = {0, 10.5};
  EXPECT_EQ(run(6, 7), Way::planned);
  EXPECT_EQ(run(6, 7), Way::plain_for_now);
  run(6, 7);
  EXPECT_EQ(run(6, 7), Way::plain);
}

TEST_F(Trials, AFirstRunThatTheRootsSpeedDoesNotExplainIsMeasuredAgain) {
  entry_.on_root = {0, 4};
  const FamilyHistory traced = history_;
  for (const auto& [plain, outcome] : {std::pair(3.5, Way::plain), {10.0, Way::planned}}) {
    history_ = traced;
    EXPECT_EQ(run(plain, 5), Way::planned);
    EXPECT_EQ(run(plain, 5), Way::plain_for_now);
    run(plain, 5);
    for (int i = 0; i < 5; ++i) EXPECT_EQ(run(plain, 5), outcome);
  }
  history_ = traced;
  entry_.on_root = {0, 7};
  for (int i = 0; i < 5; ++i) EXPECT_EQ(run(10, 5), Way::planned);
}

TEST_F(Trials, ACacheThatHasWarmedIsNoGain) {
  EXPECT_EQ(run(0.5, 0.7), Way::planned);
  EXPECT_EQ(run(9, 0.7), Way::plain_for_now);
  EXPECT_EQ(run(0.5, 0.7), Way::plain_for_now);
  for (int i = 0; i < 8; ++i) EXPECT_EQ(run(0.5, 0.7), Way::plain);
}

TEST_F(Trials, AChangedJobIsTracedOnPlainFilesAndTriedAgain) {
  run(10, 14);
  EXPECT_EQ(run(10, 14), Way::plain);
  work_.bytes *= 4;
  run(40, 20);
  EXPECT_TRUE(verdict().course.trace_writes);
  EXPECT_EQ(run(40, 20), Way::plain);
  EXPECT_TRUE(history_.has_outgrown("1"));
  for (int i = 0; i < 8; ++i) EXPECT_EQ(run(40, 20), Way::planned);
  EXPECT_DOUBLE_EQ(verdict().plain_seconds.value_or(0), 40);
}

TEST_F(Trials, AJobThatNeverRepeatsIsMostlyPlaced) {
  int placed = 0;
  for (int i = 0; i < 32; ++i) {
    work_.bytes *= 2;
    placed += run(10, 5) == Way::planned ? 1 : 0;
  }
  EXPECT_GE(placed, 24);
}

TEST_F(Trials, AReadersGainOutweighsItsWritersLoss) {
  entry_.plain.read = 20;
  entry_.predicted.read = 2;
  add(kStoredPlain, 20, true, Operation::read);
  for (int i = 0; i < 5; ++i) {
    EXPECT_EQ(run(10, 14), Way::planned);
    verdict();
    add(stamp_of(stripes(kMiB)), 2, false, Operation::read);
  }
}

TEST_F(Trials, NoiseDoesNotFlipAVerdictBackAndForth) {
  const FamilyHistory traced = history_;
  std::mt19937 random(1);
  std::uniform_real_distribution noise(0.85, 1.15);
  for (int trial = 0; trial < 100; ++trial) {
    history_ = traced;
    const double placed = 7 + 0.05 * trial;
    int flips = 0;
    Way last = Way::planned;
    for (int i = 0; i < 30; ++i) {
      const Way way = run(10 * noise(random), placed * noise(random));
      flips += std::exchange(last, way) != way ? 1 : 0;
    }
    EXPECT_LE(flips, 1) << placed;
  }
}

TEST(Timings, OverlappingProcessesCountOnceAndOthersAddUp) {
  EXPECT_EQ(elapsed_ns({{0, 100, 80}, {0, 100, 60}}), 80U);
  EXPECT_EQ(elapsed_ns({{0, 100, 80}, {200, 300, 60}}), 140U);
  EXPECT_EQ(elapsed_ns({{0, 1000, 10}, {0, 100, 100}, {500, 600, 100}}), 208U);
  EXPECT_EQ(elapsed_ns({{0, 100, 400}}), 100U);
}

TEST(Timings, ALineKeepsEveryFieldAndADamagedOneIsLeftOut) {
  const Timing timing{"/job/a b\n%*", "run-1", Operation::write, 77, true, {1, 2, 3, 4}, {5, 6, 7}};
  const std::string line = format_timing(timing, "/job");
  EXPECT_EQ(line, "time1 write 1 77 1 2 3 4 5 6 7 run-1 a b%0a%25*\n");
  EXPECT_EQ(parse_timing(line.substr(0, line.size() - 1), "/job"), timing);
  for (std::size_t length = 0; length <= line.find("a b"); ++length)
    EXPECT_FALSE(parse_timing(line.substr(0, length), "/job"));
  EXPECT_FALSE(parse_timing("time2" + line.substr(5), "/job"));
}

}  // namespace
}  // namespace harl
