// Rows that measure what HARL itself costs, on the local disk.
#include <unistd.h>

#include <filesystem>
#include <map>
#include <nlohmann/json.hpp>

#include "bench/others/darshan.hpp"
#include "bench/others/mergerfs.hpp"
#include "bench/rows/local.hpp"

namespace harl::bench {
namespace {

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
    skip("lookup", text("building ", program, " needs Google Benchmark"));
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
  const Local local = HARL_TRY(Local::make(settings));
  const Product& product = local.product;
  const std::string placed = product.root() + "/placed/file";
  HARL_TRY(fill(local.unmanaged));
  HARL_TRY(make_directories(parent_of(placed)));
  HARL_TRY(product.harl({"set", parent_of(placed), "--stripe", "64K"}));
  HARL_TRY(fill(placed, product.preload("place")));

  const std::string log = local.bed.directories().root + "/darshan-log";
  Figures figures;
  // `plain` holds the same data, and is read without a preload.
  const auto measure = [&](const char* name, const std::string& path, const Words& environment,
                           const std::string& plain, std::optional<Target> target,
                           std::uint64_t count) -> Status {
    // In pairs, so that a drift in the machine's speed meets both sides.
    std::vector<double> ratios;
    std::vector<double> seconds;
    for (unsigned i = 0; i < 7 * settings.repeats; ++i) {
      seconds.push_back(HARL_TRY(hammer(plain, count, {})).seconds);
      ratios.push_back(HARL_TRY(hammer(path, count, environment)).seconds / seconds.back());
      unlink(log.c_str());
    }
    const double each = median(seconds) / static_cast<double>(count);
    figures.push_back(
        {name, median(ratios), "x", target, format_fixed(each * 1e9, 0) + " ns a plain read"});
    return {};
  };
  const std::string& managed = local.managed;
  HARL_TRY(measure("unmanaged", local.unmanaged, product.preload("auto"), local.unmanaged,
                   at_most(1.05), kCount));
  // Placed comes before traced, or the library would stop to plan.
  HARL_TRY(measure("placed", placed, product.preload("place"), managed, at_most(1.2), kCount));
  HARL_TRY(measure("traced", managed, product.preload("trace"), managed, at_most(1.2), kCount));
  if (const auto darshan = darshan_preload(log, kCount)) {
    HARL_TRY(measure("Darshan with DXT", managed, *darshan, managed, {}, kCount));
  }
  if (Mergerfs::is_usable()) {
    const Mergerfs pool = HARL_TRY(Mergerfs::mount({parent_of(managed)}));
    HARL_TRY(measure("mergerfs", pool.path() + "/file", {}, managed, {}, kCount / 20));
  }
  return figures;
}

Result<Figures> start_row(const Settings& settings) {
  const Local local = HARL_TRY(Local::make(settings));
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
  const Local local = HARL_TRY(Local::make(settings));
  const Product& product = local.product;
  const double before = bytes_under(product.workspace());
  const JobResult plain = HARL_TRY(hammer(local.managed, 1000, {}));
  const JobResult traced = HARL_TRY(hammer(local.managed, kManyRequests, product.preload("trace")));
  const double stored = bytes_under(product.workspace()) - before;
  const double found = requests_in(HARL_TRY(product.harl({"plan", "--json"})));
  const auto added = [&](const JobResult& result) {
    return mebibytes(result.peak_memory) - mebibytes(plain.peak_memory);
  };
  Figures figures{{"dropped", kManyRequests - found, "", at_most(0), "of 10 million random reads"},
                  {"size of a record", stored / kManyRequests, "B", at_most(12)},
                  {"added memory", added(traced), "MiB", kTracerMemory}};

  const std::string log = local.bed.directories().root + "/darshan-log";
  if (const auto darshan = darshan_preload(log, kManyRequests)) {
    const JobResult result = HARL_TRY(hammer(local.managed, kManyRequests, *darshan));
    std::error_code error;
    const auto bytes = static_cast<double>(std::filesystem::file_size(log, error));
    if (error) return fail(EIO, "Darshan wrote no log");
    append(figures, {{"Darshan's record", bytes / kManyRequests, "B"},
                     {"Darshan's memory", added(result), "MiB"}});
  }
  return figures;
}

Result<Figures> plan_row(const Settings& settings) {
  std::vector<double> seconds;
  std::uint64_t memory = 0;
  for (const std::uint64_t count : {kManyRequests / 10, kManyRequests}) {
    const Local local = HARL_TRY(Local::make(settings));
    HARL_TRY(hammer(local.managed, count, local.product.preload("trace"), kManyRanks));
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
                 {"memory", mebibytes(memory), "MiB", kPlannerMemory},
                 {"growth", seconds[1] / seconds[0], "x", at_most(12),
                  "from " + format_fixed(seconds[0], 2) + " s for 1 million; linear is 10x"}};
}

}  // namespace harl::bench
