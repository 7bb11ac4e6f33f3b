#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <filesystem>
#include <random>
#include <set>
#include <thread>

#include "runtime/trace/reader.hpp"
#include "runtime/trace/thinning.hpp"
#include "runtime/trace/writer.hpp"

// A signal handler may take a new chunk. That allocates, but only within a Section, where no
// handler can run. TSan cannot know that.
// NOLINTNEXTLINE(bugprone-reserved-identifier,readability-identifier-naming)
extern "C" const char* __tsan_default_suppressions() {
  return "signal:harl::TraceWriter::renew\nsignal:harl::TraceWriter::save_late";
}

namespace harl {
namespace {

// The parameter says whether the trace may be mapped, or must go through a spool.
class Tracing : public testing::TestWithParam<bool> {
 protected:
  void TearDown() override { std::filesystem::remove_all(base_); }

  std::unique_ptr<TraceWriter> writer(const std::string& run = "run") {
    const std::string directory = text(workspace_.user_path(), "/traces/", run);
    return std::make_unique<TraceWriter>(
        [directory] { return make_directories(directory).map([&] { return text(directory); }); }, 5,
        [](const Error& error) { ADD_FAILURE() << error.message; }, GetParam());
  }

  void write_in_order(TraceWriter& to, std::uint64_t count) {
    for (std::uint64_t i = 0; i < count; ++i)
      to.record(file_, 3, Operation::write, i, 1, i * 64, i * 64);
  }

  // Runs `work` in a child that is then killed.
  static void run_and_kill(const std::function<void()>& work) {
    const pid_t child = ::fork();
    if (child == 0) {
      work();
      std::raise(SIGKILL);
    }
    int status = 0;
    ::waitpid(child, &status, 0);
    ASSERT_EQ(WTERMSIG(status), SIGKILL);
  }

  void expect_in_order(std::uint64_t count) {
    const LoadedTraces loaded = load_traces(workspace_).value();
    EXPECT_EQ(loaded.damage, "");
    EXPECT_EQ(loaded.trace.clients.size(), 1U);
    const std::vector<Request>& requests = loaded.trace.files.at(0).requests;
    ASSERT_EQ(requests.size(), count);
    for (std::uint64_t i = 0; i < count; ++i) ASSERT_EQ(requests[i].offset, i);
  }

  std::string only_trace() { return list_runs(workspace_).value().at(0).files.at(0); }

  const std::string base_ = text("/tmp/harl-test-", Id::random().hex());
  const Workspace workspace_{base_ + "/.harl", default_config(base_)};
  TraceWriter::Subject file_{"f"};
};

TEST_P(Tracing, KeepsEveryField) {
  std::mt19937_64 random(1);
  std::vector<std::string> names = {"a", "/b\n\xff", std::string(4000, 'c')};
  std::vector<TraceWriter::Subject> files(names.begin(), names.end());
  for (std::string& name : names) name = name[0] == '/' ? name : text(base_, "/", name);
  std::vector<TraceRecord> wanted;
  auto to = writer();
  for (int i = 0; i < 20000; ++i) {
    const auto any = [&] { return random() >> (16 + random() % 48) << (random() % 14); };
    const std::size_t file = random() % 3;
    const TraceRecord r{names[file],
                        ::getpid(),
                        5,
                        ::gettid(),
                        static_cast<int>(random() % 3) - 1,
                        static_cast<Operation>(random() % 3),
                        any(),
                        any(),
                        any() / 32 * 32,
                        any() / 32 * 32};
    to->record(files[file], r.descriptor, r.operation, r.offset, r.size, r.start_ns,
               r.start_ns + r.duration_ns);
    wanted.push_back(r);
    if (i % 5000 == 0) to->flush();
  }
  to.reset();
  std::size_t count = 0;
  std::set<std::uint64_t> epochs;
  const auto fields = [](const TraceRecord& r) {
    return std::tie(r.path, r.pid, r.rank, r.thread, r.descriptor, r.operation, r.offset, r.size,
                    r.duration_ns);
  };
  const auto check = [&](const TraceRecord& record) {
    epochs.insert(record.start_ns - wanted.at(count).start_ns);
    ASSERT_TRUE(fields(record) == fields(wanted.at(count++)));
  };
  EXPECT_TRUE(read_trace(only_trace(), base_, {check, {}}));
  EXPECT_EQ(count, wanted.size());
  EXPECT_EQ(epochs.size(), 1U);
}

TEST_P(Tracing, TakesAtMostTwelveBytesARandomRequest) {
  constexpr std::uint64_t kCount = 200000;
  std::mt19937_64 random(1);
  auto to = writer();
  for (std::uint64_t i = 0; i < kCount; ++i) {
    to->record(file_, 3, Operation::read, random() % (64 * kGiB), 4096, i * 100000,
               i * 100000 + 99000);
  }
  to.reset();
  EXPECT_LE(std::filesystem::file_size(only_trace()), 12 * kCount);
}

TEST_P(Tracing, SurvivesAKillAlsoAfterAFlush) {
  run_and_kill([&] {
    TraceWriter* to = writer().release();
    for (std::uint64_t i = 0; i < 50000; ++i) {
      to->record(file_, 3, Operation::write, i, 1, i * 64, i * 64);
      if (i == 100 || i == 49990) to->flush();
    }
  });
  expect_in_order(50000);
}

TEST_P(Tracing, SurvivesAKillAndTightLimits) {
  run_and_kill([&] {
    const rlimit size{20000, 20000};
    const rlimit descriptors{16, 16};
    ::setrlimit(RLIMIT_FSIZE, &size);
    ::setrlimit(RLIMIT_NOFILE, &descriptors);
    while (::open("/dev/null", O_RDONLY) >= 0) continue;
    write_in_order(*writer().release(), 50000);
  });
  expect_in_order(50000);
}

TEST_P(Tracing, DropsNothingFromThreadsAndSignalHandlers) {
  static TraceWriter* to;
  static TraceWriter::Subject* file;
  static std::atomic<std::size_t> handled;
  static std::atomic<std::size_t> interrupted;
  static thread_local std::atomic<bool> is_recording;
  auto owner = writer();
  to = owner.get();
  file = &file_;
  handled = interrupted = 0;
  write_in_order(*to, 1);
  std::signal(SIGALRM, [](int) {
    to->record(*file, 3, Operation::sync, 0, 0, 0, 0);
    ++handled;
    if (is_recording) ++interrupted;
  });
  // A thread that starts or ends is inside malloc, which the writer uses here, though not in the
  // library. So the signal gets through only in between.
  const auto mask = [](int how) {
    sigset_t one;
    ::sigemptyset(&one);
    ::sigaddset(&one, SIGALRM);
    ::pthread_sigmask(how, &one, nullptr);
  };
  mask(SIG_BLOCK);
  // A timer goes on when the cores are busy, as a thread that sent the signals would not.
  ::ualarm(200, 200);
  constexpr std::size_t kInterruptions = 10;
  std::atomic<std::size_t> written = 1;
  std::vector<std::thread> threads(24);
  for (std::thread& thread : threads) {
    thread = std::thread([&] {
      mask(SIG_UNBLOCK);
      std::uint64_t i = 0;
      for (; i < 10000 || interrupted < kInterruptions; ++i) {
        is_recording = true;
        to->record(file_, 3, Operation::write, i, 1, i * 64, i * 64);
        is_recording = false;
      }
      mask(SIG_BLOCK);
      written += i;
    });
  }
  for (std::thread& thread : threads) thread.join();
  ::ualarm(0, 0);
  std::signal(SIGALRM, SIG_IGN);  // which drops one that is pending
  mask(SIG_UNBLOCK);
  std::signal(SIGALRM, SIG_DFL);
  owner.reset();
  const Trace trace = load_traces(workspace_).value().trace;
  EXPECT_EQ(trace.files.at(0).requests.size(), written + handled);
  std::vector<std::uint64_t> next(trace.clients.size());
  for (const Request& request : trace.files[0].requests) {
    if (request.operation == Operation::sync) continue;
    ASSERT_EQ(request.offset, next[request.client]++);
  }
}

TEST_P(Tracing, KeepsTheNewestRunsAndTheLastWriter) {
  TraceWriter::Subject other("other");
  for (std::uint64_t run = 0; run < 7; ++run) {
    const auto to = writer(text("run", 9 - run));
    const std::uint64_t now = TraceWriter::now();
    to->record(file_, 3, run < 2 ? Operation::write : Operation::read, run, 1, now, now);
    if (run == 0) to->record(other, Route::mmap);
  }
  const auto live = writer("live");
  write_in_order(*live, 1);
  const LoadedTraces loaded = load_traces(workspace_).value();
  std::vector<std::uint64_t> runs;
  for (const Request& request : loaded.trace.files.at(0).requests) runs.push_back(request.offset);
  EXPECT_EQ(runs, (std::vector<std::uint64_t>{1, 4, 5, 6}));
  EXPECT_EQ(loaded.trace.files.at(1).routes, std::vector{Route::mmap});
  EXPECT_EQ(loaded.runs.size(), 7U);
}

TEST_P(Tracing, ListsStayWholeAcrossChunks) {
  auto to = writer();
  constexpr std::int64_t kRuns = 100'000;
  for (std::int64_t i = 0; i < kRuns; ++i)
    to->record(file_, 3, {Operation::write, true, 8, 1, 64, 640}, {i * 100, 8, 3, 20}, i > 0);
  to->record(file_, 3, Operation::read, 5, 1, 700, 800);
  to.reset();
  const std::vector<Request> requests = load_traces(workspace_).value().trace.files.at(0).requests;
  ASSERT_EQ(requests.size(), 3 * kRuns + 1);
  for (std::size_t i = 0; i < 3 * kRuns; ++i) {
    const Request& request = requests[i];
    ASSERT_EQ(request.offset, i / 3 * 100 + i % 3 * 20);
    ASSERT_TRUE(request.mpi && request.collective && request.continues == (i > 0));
  }
  EXPECT_EQ(requests.back().offset, 5U);
  EXPECT_FALSE(requests.back().mpi || requests.back().continues);
}

TEST_P(Tracing, ALongFamilyIsSampledInWindowsAndAShortOneKept) {
  TraceWriter::Subject other("other");
  auto to = writer();
  write_in_order(*to, 100'000);
  for (std::uint64_t i = 0; i < 500; ++i) to->record(other, 3, Operation::read, i, 1, 64, 64);
  to.reset();
  const LoadedTraces loaded = load_traces(workspace_, 8000).value();
  const FileTrace& sample = loaded.trace.files.at(0);
  EXPECT_EQ(loaded.trace.files.at(1).requests.size(), 500U);
  EXPECT_LE(sample.requests.size(), 7500U);
  EXPECT_EQ(sample.requests.size() + loaded.left_out, 100'000U);
  EXPECT_NEAR(sample.sampling.weight * static_cast<double>(sample.requests.size()), 100'000, 1e-6);
  EXPECT_EQ(sample.sampling.kind, Sampling::Kind::windows);
  EXPECT_EQ(loaded.trace.files.at(1).sampling.kind, Sampling::Kind::none);
  EXPECT_EQ(sample.sampling.reach, 100'000U);
  const auto jumps = std::ranges::count_if(sample.requests, [](const Request& request) {
    return request.offset > 0 && (&request)[-1].offset + 1 != request.offset;
  });
  EXPECT_EQ(jumps, 15);
}

TEST(Thinning, StaysWithinItsLimitForClientsOfAnyLength) {
  for (const std::uint64_t length : {1U, 100U, 1025U, 30'000U, 300'000U}) {
    const std::array<std::uint64_t, 1> total{300'000};
    Thinning thinning = Thinning::share(total, 30'000).at(0);
    std::uint64_t kept = 0;
    for (std::uint64_t i = 0; i < total[0]; ++i) kept += thinning.keeps(i / length) ? 1 : 0;
    EXPECT_LE(kept, 30'000U) << length;
    EXPECT_GE(kept, 15'000U) << length;
  }
}

TEST_P(Tracing, RunsTooLongToListBecomeTheirRanges) {
  auto to = writer();
  to->record(file_, 3, {Operation::read, false, 1, 1, 64, 64}, {0, 1, 1U << 30, 2}, false);
  to->record(file_, 3, {Operation::read, false, 1, 1, 640, 640}, {7, 1, 2, 10}, false);
  to.reset();
  const Trace trace = load_traces(workspace_).value().trace;
  std::string seen;
  for (const Request& request : trace.files.at(0).requests)
    seen += text(request.offset, "+", request.size, " ");
  EXPECT_EQ(seen, "0+1073741824 1073741824+1073741823 7+1 17+1 ");
}

INSTANTIATE_TEST_SUITE_P(MappedAndSpooled, Tracing, testing::Bool());

TEST(TraceFormat, LoadsVersion1AndNoticesDamage) {
  const std::string bytes = read_file(HARL_FIXTURES "/trace-v1.trace", kMiB).value();
  std::string seen;
  const TraceVisitor visitor{[&](const TraceRecord& r) {
                               seen += text(r.path, " ", r.rank, " ", r.offset, "+", r.size, " ",
                                            r.duration_ns, ";");
                             },
                             [&](std::string_view path, Route route) {
                               seen += text(path, " ", static_cast<int>(route));
                             }};
  ASSERT_TRUE(parse_trace(bytes, "t", "/job", visitor));
  EXPECT_EQ(seen, "/job/out 2 8192+100 320;/job/out 2 8292+100 640;/job/out 2 7+1 32;/job/out 2");
  for (std::size_t at = 0; at < bytes.size(); ++at) {
    std::string damaged = bytes;
    damaged[at] ^= 0x10;
    EXPECT_FALSE(parse_trace(damaged, "t", "/job", {})) << at;
    EXPECT_EQ(parse_trace(bytes.substr(0, at), "t", "/job", {}).has_value(), at == 0) << at;
  }
  std::string newer = bytes;
  newer[7] = 3;
  EXPECT_EQ(parse_trace(newer, "t", "/job", {}).error().code, ENOTSUP);
}

TEST(TraceFormat, LoadsVersion2) {
  std::string seen;
  TraceVisitor visitor;
  visitor.request = [&](const TraceRecord& r) {
    seen += text(r.rank, r.collective ? " all " : " own ", r.continues ? "and " : "", r.offset, "+",
                 r.size, " of ", r.datatype_size, ";");
  };
  visitor.view = [&](std::string_view path, const MpiView& view) {
    seen +=
        text(path, " ", view.etype_size, " ", view.filetype_size, "/", view.filetype_extent, ";");
  };
  ASSERT_TRUE(
      parse_trace(read_file(HARL_FIXTURES "/trace-v2.trace", kMiB).value(), "t", "/job", visitor));
  EXPECT_EQ(seen, "/job/out 8 32/64;1 all 16+16 of 8;1 all and 48+16 of 8;1 all 0+0 of 0;");
}

}  // namespace
}  // namespace harl
