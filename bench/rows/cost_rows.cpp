// Rows that measure what HARL itself costs, on the local disk.
#include <unistd.h>

#include <array>
#include <cstdio>
#include <filesystem>
#include <map>
#include <nlohmann/json.hpp>

#include "bench/clients.hpp"
#include "bench/product.hpp"
#include "bench/rows/row.hpp"
#include "runtime/base/text.hpp"

namespace harl::bench {
namespace {

constexpr std::uint64_t kFileSize = 64 * kMiB;
constexpr std::uint64_t kManyRequests = 10'000'000;

// A workspace with embedded devices, under whose root `managed` lies and `unmanaged` does not.
struct Local {
  Testbed bed;
  Product product;
  std::string managed;
  std::string unmanaged;
};

Status fill(const std::string& path, const Words& environment = {}) {
  HARL_TRY(run_job({path, Action::write, 1, {{kFileSize, 64 * kKiB}}}, environment));
  return {};
}

Result<Local> make_local(const Settings& settings) {
  Testbed bed = HARL_TRY(Testbed::borrow({settings.real.root, {}, {}}));
  const std::string top = bed.directories().root;
  HARL_TRY(make_directories(top + "/job"));
  Product product = HARL_TRY(Product::init({top + "/job", {}, {}}));
  Local local{std::move(bed), std::move(product), top + "/job/file", top + "/file"};
  HARL_TRY(fill(local.managed));
  return local;
}

Result<JobResult> hammer(const std::string& path, std::uint64_t count, const Words& environment,
                         std::uint64_t clients = 1) {
  return run_job({path, Action::hammer, clients, {{kFileSize, 4 * kKiB}}, count}, environment);
}

double mebibytes(std::uint64_t bytes) { return static_cast<double>(bytes) / kMiB; }

double bytes_under(const std::string& directory) {
  double bytes = 0;
  std::error_code error;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(directory, error)) {
    if (entry.is_regular_file(error)) bytes += static_cast<double>(entry.file_size(error));
  }
  return bytes;
}

// How many requests `harl plan` found in the traces.
double requests_in(const Outcome& plan) {
  const auto report = nlohmann::json::parse(plan.output, nullptr, false);
  return report.is_object() ? report.value("requests", 0.0) : 0;
}

}  // namespace

Result<Figures> lookup_row(const Settings& settings) {
  const std::string program = own_path() + "-lookup";
  if (access(program.c_str(), X_OK) != 0) {
    std::fprintf(stderr, "harl-bench: lookup is skipped: building %s needs Google Benchmark\n",
                 program.c_str());
    return Figures{};
  }
  const Outcome outcome = HARL_TRY(run(
      {{program, "--benchmark_format=json", text("--benchmark_repetitions=", settings.repeats)}}));
  const auto report = nlohmann::json::parse(outcome.output);
  std::map<std::string, std::vector<double>> nanoseconds;  // of one look-up
  for (const auto& each : report.at("benchmarks")) {
    if (each.value("error_occurred", false)) return fail(EIO, program + " got a wrong offset");
    nanoseconds[each.at("name")].push_back(each.at("cpu_time").get<double>() / 1e6);
  }
  const auto figure = [&](const char* name, const std::string& order,
                          std::optional<Target> target) {
    const double table = median(nanoseconds.at("signature/" + order));
    const double hash = median(nanoseconds.at("one_to_one/" + order));
    return Figure{name, hash / table, "x", target,
                  text(format_fixed(table, 1), " ns; a hash table ", format_fixed(hash, 1), " ns")};
  };
  return Figures{figure("shuffled", "shuffled", at_least(20)), figure("in order", "in_order", {})};
}

Result<Figures> overhead_row(const Settings& settings) {
  constexpr std::uint64_t kCount = 300'000;
  const Local local = HARL_TRY(make_local(settings));
  const Product& product = local.product;
  const std::string placed = product.root() + "/placed/file";
  HARL_TRY(fill(local.unmanaged));
  HARL_TRY(make_directories(parent_of(placed)));
  HARL_TRY(product.harl({"set", parent_of(placed), "--stripe", "64K"}));
  HARL_TRY(fill(placed, product.preload("place")));

  struct Case {
    const char* name;
    std::string path;
    const char* mode;
    std::string plain;  // the same data, read without the library
    double limit;
  };
  // Placed comes before traced, or the library would stop to plan.
  const std::array cases{Case{"unmanaged", local.unmanaged, "auto", local.unmanaged, 1.05},
                         Case{"placed", placed, "place", local.managed, 1.2},
                         Case{"traced", local.managed, "trace", local.managed, 1.2}};
  Figures figures;
  for (const Case& each : cases) {
    // In pairs, so that a drift in the machine's speed meets both sides.
    std::vector<double> ratios;
    std::vector<double> plain;
    for (unsigned i = 0; i < 3 * settings.repeats; ++i) {
      plain.push_back(HARL_TRY(hammer(each.plain, kCount, {})).seconds);
      ratios.push_back(HARL_TRY(hammer(each.path, kCount, product.preload(each.mode))).seconds /
                       plain.back());
    }
    figures.push_back(
        {each.name, median(ratios), "x", at_most(each.limit),
         format_fixed(median(plain) / kCount * 1e9, 0) + " ns a read without the library"});
  }
  return figures;
}

Result<Figures> start_row(const Settings& settings) {
  const Local local = HARL_TRY(make_local(settings));
  const std::string& root = local.product.root();
  const Words preload = local.product.preload("auto");
  const auto peak = [&](const Words& environment) -> Result<double> {
    const Outcome cat = HARL_TRY(run({{"cat", "/proc/self/status"}, environment, root}));
    return mebibytes(peak_memory_in(cat.output));
  };
  std::vector<double> delays;
  std::vector<double> growths;
  for (unsigned i = 0; i < 50 * settings.repeats; ++i) {
    const double plain = HARL_TRY(run({{"/bin/true"}, {}, root})).seconds;
    delays.push_back(HARL_TRY(run({{"/bin/true"}, preload, root})).seconds - plain);
    growths.push_back(HARL_TRY(peak(preload)) - HARL_TRY(peak({})));
  }
  return Figures{{"added time", median(delays) * 1e3, "ms", at_most(1)},
                 {"added memory", median(growths), "MiB", at_most(2)}};
}

Result<Figures> trace_row(const Settings& settings) {
  const Local local = HARL_TRY(make_local(settings));
  const Product& product = local.product;
  const double before = bytes_under(product.workspace());
  const JobResult plain = HARL_TRY(hammer(local.managed, 1000, {}));
  const JobResult traced = HARL_TRY(hammer(local.managed, kManyRequests, product.preload("trace")));
  const double stored = bytes_under(product.workspace()) - before;
  const double found = requests_in(HARL_TRY(product.harl({"plan", "--json"})));
  return Figures{{"dropped", kManyRequests - found, "", at_most(0), "of 10 million random reads"},
                 {"size of a record", stored / kManyRequests, "B", at_most(12)},
                 {"added memory", mebibytes(traced.peak_memory) - mebibytes(plain.peak_memory),
                  "MiB", at_most(8)}};
}

Result<Figures> plan_row(const Settings& settings) {
  constexpr std::uint64_t kRanks = 1024;
  std::vector<double> seconds;
  std::uint64_t memory = 0;
  for (const std::uint64_t count : {kManyRequests / 10, kManyRequests}) {
    const Local local = HARL_TRY(make_local(settings));
    HARL_TRY(hammer(local.managed, count, local.product.preload("trace"), kRanks));
    HARL_TRY(local.product.harl({"calibrate"}));
    std::vector<double> times;
    for (unsigned i = 0; i < settings.repeats; ++i) {
      const Outcome plan = HARL_TRY(local.product.harl({"plan", "--json"}));
      if (requests_in(plan) != static_cast<double>(count)) {
        return fail(EIO, text("the plan was not made from all ", count, " requests"));
      }
      times.push_back(plan.seconds);
      memory = std::max(memory, plan.peak_memory);
    }
    seconds.push_back(median(times));
  }
  return Figures{{"time", seconds[1], "s", at_most(10), "10 million requests of 1,024 ranks"},
                 {"memory", mebibytes(memory), "MiB", at_most(1024)},
                 {"growth", seconds[1] / seconds[0], "x", at_most(12),
                  "from " + format_fixed(seconds[0], 2) + " s for 1 million; linear is 10x"}};
}

}  // namespace harl::bench
