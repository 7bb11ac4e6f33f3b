#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/mman.h>

#include <filesystem>
#include <thread>

#include "runtime/base/checksum.hpp"
#include "runtime/copy/reader.hpp"
#include "tests/unit/runtime/store_fixture.hpp"

namespace harl {
namespace {

namespace fs = std::filesystem;

// Originals lie in the temporary directory, since those in memory get no copies.
class CopyTest : public StoreTest {
 protected:
  struct Input {
    std::string path;
    UniqueFd fd;
  };

  void SetUp() override {
    StoreTest::SetUp();
    inputs_ = fs::canonical(fs::temp_directory_path()) / "copy-test-XXXXXX";
    ASSERT_NE(::mkdtemp(inputs_.data()), nullptr);
    if (!FileSystem::at(inputs_).stamps_changes) GTEST_SKIP() << "set TMPDIR to a disk";
  }
  void TearDown() override {
    fs::remove_all(inputs_);
    StoreTest::TearDown();
  }

  Input make_input(std::mt19937_64& random, std::size_t size) {
    const std::string path = text(inputs_, "/", ++count_);
    Input input{path, open_file(path, O_RDWR | O_CREAT).value()};
    EXPECT_TRUE(write_at(input.fd.get(), noise(random, size), 0, ""));
    return input;
  }

  static Layout on_first_ssd() { return Layout::make({{0, {{2, kMiB}}}}).value(); }

  [[nodiscard]] Shelf shelf(std::optional<std::uint64_t> capacity = {}) const {
    const Placement all = placement(on_first_ssd());
    return {all.devices, all.workspace, capacity};
  }

  [[nodiscard]] std::shared_ptr<CopyTarget> target(const Layout& layout,
                                                   std::optional<std::uint64_t> capacity = {},
                                                   std::uint64_t benefit = 1000) const {
    return std::make_shared<CopyTarget>(shelf(capacity), layout, FileOptions(), benefit);
  }

  static std::unique_ptr<CopyReader> open(const std::shared_ptr<CopyTarget>& to, const Input& input,
                                          bool settled = true) {
    auto reader = std::make_unique<CopyReader>(to, input.path, input.fd.get(),
                                               status_of(input.fd.get()).value());
    while (settled && tick_ns() < reader->original().settled_at())
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
    return reader;
  }

  enum class From : std::uint8_t { copy, both, original };

  // Compares whatever the reader gives with the file itself.
  static From check(CopyReader& reader, const Input& input, Range range) {
    std::string found(range.length, '?');
    std::string wanted(range.length, '?');
    const Piece piece{range.offset, found.data(), found.size()};
    const Result<CopyReader::Read> read = reader.read(input.fd.get(), {&piece, 1});
    if (!read) return From::original;
    EXPECT_EQ(read->count, read_at(input.fd.get(), wanted, range.offset, "").value());
    EXPECT_TRUE(found == wanted) << "at " << range.offset << ", " << range.length << " bytes";
    return read->used_original ? From::both : From::copy;
  }

  static From read_all(const std::shared_ptr<CopyTarget>& to, const Input& input) {
    return check(*open(to, input), input, {0, status_of(input.fd.get()).value().size() + 5});
  }

  [[nodiscard]] std::vector<std::string> pieces() const {
    std::vector<std::string> paths;
    for (const ShelvedCopy& copy : shelf().list()) {
      paths.insert(paths.end(), copy.backing_files.begin(), copy.backing_files.end());
      if (!copy.record.empty()) paths.push_back(copy.record);
    }
    return paths;
  }

  [[nodiscard]] std::uint64_t bytes_on_ssds() const {
    std::uint64_t sum = 0;
    for (const ShelvedCopy& copy : shelf().list()) sum += copy.bytes[2] + copy.bytes[3];
    return sum;
  }

  // What a purge, a power cut or a failing drive may do to a piece.
  void spoil(std::mt19937_64& random) const {
    const std::vector<std::string> paths = pieces();
    if (paths.empty()) return;
    const std::string& path = paths[random() % paths.size()];
    const UniqueFd fd = open_file(path, O_RDWR).value();
    const std::uint64_t at = random() % (status_of(fd.get()).value().size() + 1);
    const std::uint64_t way = random() % 4;
    if (way == 0) fs::remove(path);
    if (way == 1) fs::resize_file(path, at);
    if (way < 2) return;
    EXPECT_TRUE(write_at(fd.get(), way == 2 ? noise(random, 9) : std::string(5000, 0), at, ""));
  }

 private:
  std::string inputs_;
  int count_ = 0;
};

TEST_F(CopyTest, ReadsMatchTheOriginalThroughChangesDamageAndEviction) {
  constexpr std::uint64_t kMost = 300'000;
  std::map<From, int> served;
  for (unsigned seed = 0; seed < seeds(8); ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    const auto to = target(random_full_layout(random, kDevices, seed % 2 == 0 ? 300 : 9000));
    const Input input = make_input(random, 1 + random() % kMost);
    std::array readers{open(to, input), open(to, input)};
    for (int step = 0; step < 300 && !HasFailure(); ++step) {
      auto& reader = readers[random() % 2];
      const std::uint64_t choice = random() % 200;
      to->resume_filling();
      if (choice == 0) {
        ASSERT_TRUE(write_at(input.fd.get(), noise(random, 3), random() % kMost, ""));
      } else if (choice == 1) {
        ASSERT_TRUE(set_length(input.fd.get(), 1 + random() % kMost, ""));
      } else if (choice < 4) {
        yield_space(shelf(), static_cast<std::uint32_t>(random() % kDevices));
      } else if (choice < 12) {
        spoil(random);
      } else if (choice < 40) {
        reader = open(to, input);
      } else {
        ++served[check(*reader, input, {random() % kMost, 1 + random() % (choice * choice)})];
      }
    }
    // Whatever has happened, a few passes make it whole.
    readers = {};
    for (int pass = 0; pass < 3; ++pass) {
      to->resume_filling();
      read_all(to, input);
    }
    EXPECT_EQ(read_all(to, input), From::copy);
  }
  for (const From from : {From::copy, From::both, From::original}) EXPECT_GT(served[from], 20);
}

TEST_F(CopyTest, ThreadsFillOneCopyTogether) {
  std::mt19937_64 random(1);
  const auto to = target(random_full_layout(random, kDevices, 50'000));
  const Input input = make_input(random, 4 * kMiB);
  {
    const auto shared = open(to, input);
    std::vector<std::jthread> threads;
    for (std::uint64_t i = 0; i < 4; ++i) {
      threads.emplace_back([&, i] {
        const auto own = open(to, input);
        for (std::uint64_t at = i * 64 * kKiB; at < 4 * kMiB; at += 256 * kKiB)
          EXPECT_NE(check(i < 2 ? *shared : *own, input, {at, 64 * kKiB}), From::original);
      });
    }
  }
  EXPECT_EQ(shelf().list().size(), 1);
  EXPECT_EQ(read_all(to, input), From::copy);
}

TEST_F(CopyTest, APartFilledCopyServesWhatItHas) {
  std::mt19937_64 random(2);
  const auto to = target(on_first_ssd());
  const Input input = make_input(random, kMiB);
  EXPECT_EQ(check(*open(to, input), input, {8192, 8192}), From::both);
  const auto reader = open(to, input);
  EXPECT_EQ(check(*reader, input, {9000, 5000}), From::copy);
  EXPECT_EQ(check(*reader, input, {9000, 50'000}), From::both);
  EXPECT_LT(bytes_on_ssds(), 32 * kKiB);
}

TEST_F(CopyTest, AStoreThroughAMappingThatWasDirtyAlreadyIsSeen) {
  std::mt19937_64 random(3);
  const auto to = target(on_first_ssd());
  const Input input = make_input(random, 8192);
  auto* mapped = static_cast<char*>(
      ::mmap(nullptr, 8192, PROT_READ | PROT_WRITE, MAP_SHARED, input.fd.get(), 0));
  mapped[0] = 1;
  const auto reader = open(to, input);
  EXPECT_EQ(check(*reader, input, {0, 8192}), From::both);
  EXPECT_EQ(check(*reader, input, {0, 8192}), From::copy);
  mapped[0] = 2;
  EXPECT_EQ(check(*reader, input, {0, 8192}), From::original);
  ::munmap(mapped, 8192);
}

TEST_F(CopyTest, AFileIsNotCopiedWhileAChangeCouldKeepItsTimes) {
  std::mt19937_64 random(4);
  const Input input = make_input(random, 8192);
  FileStatus status = status_of(input.fd.get()).value();
  const auto margin = [&](long nanosecond) {
    status.st_ctim.tv_nsec = nanosecond;
    return Original(input.fd.get(), status).settled_at() - nanoseconds(status.st_ctim);
  };
  EXPECT_GE(margin(5), kSecond / 10);
  EXPECT_GE(margin(0), 2 * kSecond);
  status.st_ctim.tv_sec += 3600;
  EXPECT_FALSE(CopyReader(target(on_first_ssd()), input.path, input.fd.get(), status).may_serve());
}

TEST_F(CopyTest, ReadsFromACopyRenewAnOldAtime) {
  std::mt19937_64 random(7);
  const Input input = make_input(random, 8192);
  const auto age = [&] {
    const std::array<timespec, 2> times = {{{1, 0}, {0, UTIME_OMIT}}};
    ::futimens(input.fd.get(), times.data());
  };
  const auto is_old = [&] { return status_of(input.fd.get()).value().st_atim.tv_sec == 1; };
  age();
  ASSERT_TRUE(harl::read_all(input.fd.get(), kMiB, ""));
  if (is_old()) GTEST_SKIP() << "the file system keeps no atime";
  age();
  Original(input.fd.get(), status_of(input.fd.get()).value()).mark_as_read(input.fd.get());
  EXPECT_FALSE(is_old());
}

TEST_F(CopyTest, OnlyACopyOfClearlyLessBenefitIsEvicted) {
  constexpr std::uint64_t kCapacity = 2 * kMiB + 100 * kKiB;
  std::mt19937_64 random(5);
  const std::array inputs{make_input(random, kMiB), make_input(random, kMiB),
                          make_input(random, kMiB), make_input(random, kMiB)};
  const auto with = [&](std::uint64_t benefit) {
    return target(on_first_ssd(), kCapacity, benefit);
  };
  read_all(with(9000), inputs[0]);
  read_all(with(1000), inputs[1]);
  read_all(with(1000), inputs[2]);
  EXPECT_EQ(read_all(with(1000), inputs[1]), From::copy);
  EXPECT_EQ(read_all(with(1000), inputs[2]), From::both);
  read_all(with(5000), inputs[3]);
  EXPECT_EQ(read_all(with(9000), inputs[0]), From::copy);
  EXPECT_EQ(read_all(with(5000), inputs[3]), From::copy);
  EXPECT_EQ(read_all(with(1000), inputs[1]), From::both);
  EXPECT_LE(bytes_on_ssds(), kCapacity);
}

TEST_F(CopyTest, CopiesGiveWayToPlacedData) {
  constexpr std::uint64_t kCapacity = 2 * kMiB + 100 * kKiB;
  std::mt19937_64 random(6);
  const std::array inputs{make_input(random, kMiB), make_input(random, kMiB)};
  read_all(target(on_first_ssd(), kCapacity, 9000), inputs[0]);
  read_all(target(on_first_ssd(), kCapacity, 1000), inputs[1]);
  Placement rationed = placement(on_first_ssd());
  rationed.ssd_capacity = kCapacity;
  start(rationed);
  std::string bytes = noise(random, 900 * kKiB);
  const Piece piece{0, bytes.data(), bytes.size()};
  EXPECT_EQ(call([&](PlacedFile& file) { return file.write(fd(), {&piece, 1}); }), bytes.size());
  EXPECT_FALSE(attach(fd()).value()->backing().spilled(2));
  EXPECT_LE(bytes_on_ssds() + booked(rationed), kCapacity);
  ASSERT_EQ(shelf().list().size(), 1);
  EXPECT_EQ(shelf().list()[0].original, inputs[0].path);
}

TEST(CopyFormat, Version1KeepsItsBytes) {
  const CopyHeader header{{1, 2}, 3, {4, 5, 6, 7}, 8, 9, 10};
  const std::string bytes = format_copy_header(header);
  const std::string block(kCopyBlock, 'x');
  EXPECT_EQ(to_hex(checksum(bytes)), "de2e4e66b0fefcfb");
  EXPECT_EQ(parse_copy_header(bytes).value_or(CopyHeader()).original, header.original);
  EXPECT_EQ(to_hex(header.sum_of(3, block.data())), "c9d696fdc0a211a9");
  EXPECT_EQ(copy_key("/data/a").hex(), "58acb764b21f471bec343748e9415786");
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    std::string damaged = bytes;
    damaged[at] ^= 1;
    EXPECT_FALSE(parse_copy_header(damaged)) << at;
  }
}

}  // namespace
}  // namespace harl
