// What the processes of a node do for each other. Each PlacedFile here stands for one.
#include <future>
#include <thread>

#include "runtime/base/clock.hpp"
#include "runtime/check/census.hpp"
#include "tests/unit/runtime/store_fixture.hpp"

namespace harl {
namespace {

class ManyUsersTest : public StoreTest {
 protected:
  static constexpr std::uint64_t kStripe = 4096;
  static constexpr std::uint64_t kRound = kDevices * kStripe;

  void SetUp() override {
    StoreTest::SetUp();
    start(placement(
        Layout::make({{0, {{0, kStripe}, {1, kStripe}, {2, kStripe}, {3, kStripe}}}}).value()));
  }

  std::shared_ptr<PlacedFile> user() {
    return PlacedFile::open(PlacedFile::attach(fd()).value()->pointer(), nullptr, fd()).value();
  }

  void write_round(PlacedFile& file, std::uint64_t round) {
    std::string bytes(kRound, 'x');
    const Piece piece{round * kRound, bytes.data(), bytes.size()};
    ASSERT_EQ(file.write(fd(), {&piece, 1}).value(), kRound);
  }

  // As if the write of the second round had reached its last device alone.
  static void write_in_part(PlacedFile& file) {
    Backing::File& last = file.backing().file(3, false);
    ASSERT_TRUE(last.with([](int backing) { return set_length(backing, 2 * kStripe, ""); }));
  }

  std::vector<std::uint64_t> sealed() {
    const auto fresh = user();
    std::vector<std::uint64_t> lengths;
    for (const PartState& part : fresh->state().parts) lengths.push_back(part.sealed[0]);
    return lengths;
  }
};

TEST_F(ManyUsersTest, ASyncReturnsOnlyOnceItsLengthsAreSealed) {
  constexpr std::uint64_t kUsers = 8;
  std::vector<std::jthread> threads;
  for (std::uint64_t number = 0; number < kUsers; ++number) {
    threads.emplace_back([this, number] {
      const auto file = user();
      for (std::uint64_t round = number; round < 40 * kUsers; round += kUsers) {
        write_round(*file, round);
        ASSERT_TRUE(round % 3 == 0 ? file->flush(fd()) : file->sync(fd(), false));
        ASSERT_GE(std::ranges::min(sealed()), (round + 1) * kStripe);
      }
    });
  }
}

TEST_F(ManyUsersTest, AKilledUsersWishSealsNothingThatIsGone) {
  const auto file = user();
  write_round(*file, 9);
  for (std::uint32_t part = 0; part < kDevices; ++part) {
    file->control().seals.wanted[part][0] = 10 * kStripe;
  }
  ASSERT_TRUE(file->truncate(fd(), kRound + 1));
  ASSERT_TRUE(file->sync(fd(), false));
  EXPECT_EQ(sealed(), (std::vector<std::uint64_t>{kStripe + 1, kStripe, kStripe, kStripe}));
  EXPECT_EQ(user()->size(fd()).value(), kRound + 1);
}

TEST_F(ManyUsersTest, OpeningAndClosingDoNotWaitForAnothersWrite) {
  const auto writer = user();
  std::future<Status> visitor;
  Control::Writing stalled(writer->control(), kRound, 2 * kRound);
  write_in_part(*writer);
  visitor = std::async(std::launch::async, [this] { return user()->check_whole(fd()); });
  ASSERT_EQ(visitor.wait_for(std::chrono::seconds(60)), std::future_status::ready);
  EXPECT_TRUE(visitor.get());
  stalled.finish(2 * kRound);
}

TEST_F(ManyUsersTest, AWriteThatIsKilledAsTheLastReaderLeavesIsTakenBack) {
  const Pointer pointer = user()->pointer();
  {
    const auto writer = user();
    write_round(*writer, 0);
    ASSERT_TRUE(writer->flush(fd()));
    write_in_part(*writer);
  }
  {
    const SharedMemory leaving = Control::join(pointer.file).value();
    close_file();
    Control::in(leaving).slots[5].offset = kRound;
    Control::in(leaving).slots[5].end = 2 * kRound;
  }
  const auto next = PlacedFile::open(pointer, nullptr, fd()).value();
  ASSERT_TRUE(next->check_whole(fd()));
  EXPECT_EQ(next->backing().survey().value().size, kRound);
  next->depart(true);
  EXPECT_FALSE(Control::exists(pointer.file));
}

TEST_F(ManyUsersTest, EveryWriterChecksForLostData) {
  const auto first = user();
  write_round(*first, 0);
  ASSERT_TRUE(first->flush(fd()) && first->check_whole(fd()));
  ASSERT_TRUE(
      first->backing().file(0, false).with([](int backing) { return set_length(backing, 1, ""); }));
  EXPECT_EQ(user()->check_whole(fd()).error().code, EIO);
}

TEST(Turns, WritesQueueOnlyOnAFileWhereOneHasSpun) {
  const auto turns = Turns::join();
  const std::uint64_t file = Id::random().low;
  {
    const Turns::Write write(turns.get(), file, 4096);
    EXPECT_FALSE(write.is_queued());
    const std::uint64_t start = clock_ns(CLOCK_THREAD_CPUTIME_ID);
    while (clock_ns(CLOCK_THREAD_CPUTIME_ID) - start < 1'000'000) {
    }
  }
  EXPECT_TRUE(Turns::Write(turns.get(), file, 4096).is_queued());
  EXPECT_FALSE(Turns::Write(turns.get(), file + 1, 4096).is_queued());
}

TEST(SharedMemory, RefusesAnObjectOfAnotherSize) {
  const std::string name = "test-" + Id::random().hex();
  const SharedMemory old = SharedMemory::join(name, 4096, 4096, [](void*) {}).value();
  EXPECT_EQ(SharedMemory::join(name, 8192, 8192, [](void*) {}).error().code, EPROTO);
}

TEST_F(ManyUsersTest, ADeletedFileIsNoLeftoverWhileItsLastUserIsLeaving) {
  const auto last = user();
  close_file();
  const Id id = last->record().file;
  const Stored stored{{{last->home(), record_name(id), 0, 0, 0}}};
  ASSERT_TRUE(last->edit_state(fd(), [](State& state) { state.unlinked = true; }));
  {
    const SharedMemory still_there = Control::join(id).value();
    last->depart(false);
    EXPECT_TRUE(read_record(id, stored).in_use);
  }
  EXPECT_FALSE(read_record(id, stored).in_use);
}

}  // namespace
}  // namespace harl
