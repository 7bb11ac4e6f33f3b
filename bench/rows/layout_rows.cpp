// Rows that compare a planned layout with fixed stripes.
#include <cmath>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "bench/clients.hpp"
#include "bench/product.hpp"
#include "bench/rows/row.hpp"
#include "runtime/base/text.hpp"

namespace harl::bench {
namespace {

struct Contest {
  std::uint64_t clients = 16;
  std::uint64_t file_size = 512 * kMiB;
  std::vector<std::uint64_t> requests{512 * kKiB};  // each has an equal stretch of the file
  std::string policy = "auto";
  bool buffered = true;
  std::vector<std::uint64_t> stripes{64 * kKiB};  // the best is the baseline; 64 KiB comes first
  double read_target = 0;
  double write_target = 0;  // 0: writes are not compared
};

struct Rates {  // MB/s
  double read = 0;
  double write = 0;
};

class Arena {
 public:
  Arena(const Testbed& bed, const Product& product, Job job, unsigned repeats, bool times_writes)
      : bed_(bed),
        product_(product),
        job_(std::move(job)),
        repeats_(repeats),
        times_writes_(times_writes) {
    job_.path = product.root() + "/data/file";
  }

  Status trace() {
    HARL_TRY(make_directories(parent_of(job_.path)));
    HARL_TRY(rate(Action::write, "trace"));
    HARL_TRY(rate(Action::read, "trace"));
    return remove();
  }

  Result<Rates> measure() {
    std::vector<double> reads;
    std::vector<double> writes;
    for (unsigned i = 0; i < repeats_; ++i) {
      if (i > 0 && times_writes_) HARL_TRY(remove());
      if (i == 0 || times_writes_) writes.push_back(HARL_TRY(rate(Action::write, "place")));
      reads.push_back(HARL_TRY(rate(Action::read, "place")));
    }
    // A file that fell back to plain would be measured all the same, under the wrong name.
    std::error_code error;
    if (std::filesystem::file_size(job_.path, error) >= job_.bytes()) {
      return fail(EIO, job_.path + " was not placed");
    }
    HARL_TRY(remove());
    return Rates{median(reads), median(writes)};
  }

  Result<Rates> measure_stripes(std::uint64_t stripe) {
    HARL_TRY(product_.harl({"set", parent_of(job_.path), "--stripe", text(stripe)}));
    return measure();
  }

 private:
  Result<double> rate(Action action, const std::string& mode) {
    bed_.drop_caches();
    job_.action = action;
    const JobResult result = HARL_TRY(run_job(job_, product_.preload(mode)));
    return static_cast<double>(job_.bytes()) / result.seconds / 1e6;
  }

  [[nodiscard]] Status remove() const {
    HARL_TRY(run({{"rm", job_.path}, product_.preload("place")}));
    return {};
  }

  const Testbed& bed_;
  const Product& product_;
  Job job_;
  unsigned repeats_;
  bool times_writes_;
};

// The gains over 64 KiB stripes that `harl plan` predicts.
Result<Rates> plan(const Product& product, const std::string& policy) {
  const std::string output = HARL_TRY(product.harl({"plan", "--policy", policy, "--json"})).output;
  try {
    const nlohmann::json gain = nlohmann::json::parse(output).at("families").at(0).at("gain");
    return Rates{gain.at("read"), gain.at("write")};
  } catch (const nlohmann::json::exception& error) {
    return fail(EIO, text("`harl plan` predicted no gain: ", error.what()));
  }
}

Result<Testbed> testbed_for(const Settings& settings) {
  if (settings.real.has_devices()) return Testbed::borrow(settings.real);
  Hardware hardware;
  if (settings.devices) std::tie(hardware.hdds, hardware.ssds) = *settings.devices;
  return Testbed::emulate(hardware);
}

Result<Figures> hold(const Contest& contest, const Settings& settings) {
  const std::uint64_t size = settings.file_size.value_or(contest.file_size);
  Job job;
  job.clients = settings.clients.value_or(contest.clients);
  for (const std::uint64_t request : contest.requests) {
    const bool alone = contest.requests.size() == 1;
    job.stretches.push_back(
        {size / contest.requests.size(), alone ? settings.request.value_or(request) : request});
  }
  Words options{"--buffer", text(contest.buffered ? size / 4 : 0)};
  if (settings.ssd_percent) {
    options.insert(options.end(), {"--ssd-capacity", text(size * *settings.ssd_percent / 100)});
  }

  const Testbed bed = HARL_TRY(testbed_for(settings));
  const Product product = HARL_TRY(Product::init(bed.directories(), options));
  Arena arena(bed, product, job, settings.repeats, contest.write_target > 0);
  HARL_TRY(arena.trace());
  const Rates predicted = HARL_TRY(plan(product, contest.policy));
  const Rates planned = HARL_TRY(arena.measure());
  // Last, because a layout set by hand wins over the plan.
  std::vector<Rates> striped;
  striped.reserve(contest.stripes.size());
  for (const std::uint64_t stripe : contest.stripes) {
    striped.push_back(HARL_TRY(arena.measure_stripes(stripe)));
  }

  const auto compare = [&](const char* name, double Rates::*rate, double target) {
    const auto best = std::ranges::max_element(striped, {}, rate);
    const double baseline = (*best).*rate;
    const std::uint64_t stripe = contest.stripes[static_cast<std::size_t>(best - striped.begin())];
    return Figure{name,
                  planned.*rate / baseline,
                  "x",
                  settings.is_standard() ? std::optional(at_least(target)) : std::nullopt,
                  text(format_fixed(planned.*rate, 0), " MB/s; ", format_size(stripe), " stripes ",
                       format_fixed(baseline, 0)),
                  predicted.*rate * striped.front().*rate / baseline};
  };
  Figures figures{compare("read", &Rates::read, contest.read_target)};
  if (contest.write_target > 0) {
    figures.push_back(compare("write", &Rates::write, contest.write_target));
  }
  return figures;
}

}  // namespace

Result<Figures> emulator_row(const Settings& settings) {
  if (settings.real.has_devices()) return Figures{};
  const Testbed bed = HARL_TRY(Testbed::emulate({"server", 1, 0}));
  Job job{bed.directories().hdds[0] + "/file", Action::write, 1, {{16 * kMiB, kMiB}}};
  HARL_TRY(run_job(job));
  job = {job.path, Action::read, 4, {{16 * kMiB, 64 * kKiB}}};
  std::vector<double> rates;
  for (unsigned i = 0; i < settings.repeats; ++i) {
    rates.push_back(static_cast<double>(job.bytes()) / HARL_TRY(run_job(job)).seconds / 1e6);
  }
  const double rate = median(rates);
  return Figures{
      {"error", std::abs(rate / 26 - 1) * 100, "%", at_most(5),
       format_fixed(rate, 1) + " MB/s for random 64 KiB reads on a server; 26 expected"}};
}

Result<Figures> uniform_row(const Settings& settings) {
  return hold({.read_target = 1.8, .write_target = 1.6}, settings);
}

Result<Figures> paper_row(const Settings& settings) {
  return hold({.policy = "harl", .read_target = 1.25}, settings);
}

Result<Figures> lone_row(const Settings& settings) {
  return hold({.clients = 1, .file_size = 128 * kMiB, .buffered = false, .read_target = 1.2},
              settings);
}

Result<Figures> regions_row(const Settings& settings) {
  return hold({.requests = {64 * kKiB, 256 * kKiB, kMiB, 4 * kMiB},
               .stripes = {64 * kKiB, 128 * kKiB, 256 * kKiB, 512 * kKiB, kMiB, 2 * kMiB, 4 * kMiB},
               .read_target = 1.25},
              settings);
}

}  // namespace harl::bench
