#include "bench/rows/contest.hpp"

#include <filesystem>
#include <nlohmann/json.hpp>
#include <numeric>

namespace harl::bench {
namespace {

struct Entrant {
  Planned plan;
  Rates measured;  // MB/s
};

class Arena {
 public:
  Arena(const Contest& contest, const Testbed& bed, const Product& product, Job job,
        unsigned repeats)
      : contest_(contest), bed_(bed), product_(product), job_(std::move(job)), repeats_(repeats) {
    job_.path = product.root() + "/data/file";
  }

  [[nodiscard]] Status trace() const {
    const Words tracing = product_.preload("trace");
    HARL_TRY(make_directories(parent_of(job_.path)));
    HARL_TRY(write(job_, contest_.writes_alike ? tracing : Words()));
    HARL_TRY(rate(job_, Action::read, tracing));
    return remove(job_, {});
  }

  // A plan that equals the other entrant's shares its figures: they could differ only by chance.
  [[nodiscard]] Result<Entrant> measure_policy(const std::string& policy,
                                               const Entrant& other = {}) const {
    Entrant entrant{HARL_TRY(plan_with(product_, policy)), other.measured};
    if (entrant.plan.choice == other.plan.choice) return entrant;
    const bool stays_plain = job_.order == Order::files;
    entrant.measured = HARL_TRY(measure(job_, product_.preload("place"), !stays_plain));
    return entrant;
  }

  [[nodiscard]] Result<Rates> measure_baseline(const Baseline& baseline, double to_beat) const {
    Job job = job_;
    for (Stretch& stretch : job.stretches) {
      stretch.bytes =
          std::max(stretch.bytes / contest_.baseline_part, std::min(stretch.bytes, kMiB / 2));
    }
    if (baseline.stripe.empty()) {
      job.path = bed_.slow_directory() + "/plain";
      return measure(job, {}, false);
    }
    HARL_TRY(product_.harl({"set", parent_of(job.path), "--stripe", baseline.stripe}));
    return measure(job, product_.preload("place"), true, to_beat);
  }

 private:
  // Gives up on the repeats once a read is hopelessly slower than `to_beat`.
  [[nodiscard]] Result<Rates> measure(const Job& job, const Words& environment, bool placed,
                                      double to_beat = 0) const {
    const bool times_writes = contest_.write_target > 0;
    std::vector<double> reads;
    std::vector<double> writes;
    for (unsigned i = 0; i < repeats_; ++i) {
      if (i > 0 && times_writes) HARL_TRY(remove(job, environment));
      if (i == 0 || times_writes) writes.push_back(HARL_TRY(write(job, environment)));
      reads.push_back(HARL_TRY(rate(job, Action::read, environment)));
      if (std::ranges::max(reads) < 0.9 * to_beat) break;
    }
    // A file that fell back to plain would be measured all the same, under the wrong name.
    const std::string first = job.first_path();
    const std::uint64_t size = job.order == Order::files ? job.stretches[0].request : job.bytes();
    std::error_code error;
    if (placed && std::filesystem::file_size(first, error) >= size) {
      return fail(EIO, first + " was not placed");
    }
    HARL_TRY(remove(job, environment));
    return Rates{median(reads), median(writes)};
  }

  [[nodiscard]] Result<double> write(const Job& job, const Words& environment) const {
    if (contest_.writes_alike) return rate(job, Action::write, environment);
    const std::uint64_t size = job.stretches.front().bytes;
    const Job fill{job.path, Action::write, job.clients, {{size, std::gcd(size, 4 * kMiB)}},
                   0,        Order::rising};
    return rate(fill, Action::write, environment);
  }

  [[nodiscard]] Result<double> rate(Job job, Action action, const Words& environment) const {
    bed_.drop_caches();
    job.action = action;
    return static_cast<double>(job.bytes()) / HARL_TRY(run_job(job, environment)).seconds / 1e6;
  }

  static Status remove(const Job& job, const Words& environment) {
    const std::string name = std::filesystem::path(job.path).filename();
    HARL_TRY(run({{"find", parent_of(job.path), "-maxdepth", "1", "-name", name + "*", "-delete"},
                  environment}));
    return {};
  }

  const Contest& contest_;
  const Testbed& bed_;
  const Product& product_;
  Job job_;
  unsigned repeats_;
};

Job job_for(const Contest& contest, const Settings& settings, std::uint64_t size) {
  Job job;
  job.order = contest.order;
  job.clients = settings.clients.value_or(contest.clients);
  for (const std::uint64_t request : contest.requests) {
    const bool alone = contest.requests.size() == 1;
    job.stretches.push_back(
        {size / contest.requests.size(), alone ? settings.request.value_or(request) : request});
  }
  return job;
}

}  // namespace

Baseline stripes_of(std::uint64_t stripe) {
  return {format_size(stripe) + " stripes", text(stripe)};
}

std::string format_rate(double megabytes_per_second) {
  return format_fixed(megabytes_per_second, megabytes_per_second < 10 ? 2 : 0) + " MB/s";
}

Result<Planned> plan_with(const Product& product, const std::string& policy) {
  const Outcome plan = HARL_TRY(product.harl({"plan", "--policy", policy, "--json"}));
  try {
    const nlohmann::json family = nlohmann::json::parse(plan.output).at("families").at(0);
    const nlohmann::json& gain = family.at("gain");
    return Planned{family.at("layout").dump() + family.at("options").dump(),
                   {gain.value("read", 0.0), gain.value("write", 0.0)}};
  } catch (const nlohmann::json::exception& error) {
    return fail(EIO, text("`harl plan` planned no file: ", error.what()));
  }
}

Figure keeping_up(const std::string& name, const std::string& rival, double ratio, bool same_plan,
                  const Settings& settings) {
  return {text(name, ", auto / ", rival), ratio, "x", settings.target(at_least(0.95)),
          same_plan ? "the same plan" : ""};
}

Result<Testbed> testbed_for(Hardware hardware, const Settings& settings) {
  if (settings.real.has_devices()) return Testbed::borrow(settings.real);
  if (settings.devices) std::tie(hardware.hdds, hardware.ssds) = *settings.devices;
  return Testbed::emulate(hardware);
}

Result<Figures> hold(const Contest& contest, const Settings& settings) {
  const std::uint64_t size = settings.file_size.value_or(contest.file_size);
  Words options{"--buffer", text(contest.buffered ? size / 4 : 0)};
  if (const auto percent = settings.ssd_percent ? settings.ssd_percent : contest.ssd_percent) {
    options.insert(options.end(), {"--ssd-capacity", text(size * *percent / 100)});
  }
  const Testbed bed = HARL_TRY(testbed_for(contest.hardware, settings));
  const Product product = HARL_TRY(Product::init(bed.directories(), options));
  const Arena arena(contest, bed, product, job_for(contest, settings, size), settings.repeats);
  HARL_TRY(arena.trace());
  const Entrant planned = HARL_TRY(arena.measure_policy(contest.policy));
  Entrant rival;
  if (!contest.rival.empty()) rival = HARL_TRY(arena.measure_policy(contest.rival, planned));
  // Last, because a layout set by hand wins over the plan.
  std::vector<Rates> baselines;
  for (Baseline baseline : contest.baselines) {
    if (bed.directories().hdds.empty() && baseline.stripe.starts_with("hdd=")) {
      baseline = stripes_of(64 * kKiB);
    }
    const double to_beat =
        baselines.empty() ? 0 : std::ranges::max(baselines, {}, &Rates::read).read;
    baselines.push_back(HARL_TRY(arena.measure_baseline(baseline, to_beat)));
  }
  // The plan's own baseline, or the same thing.
  const Baseline& first = contest.baselines.front();
  const bool comparable = first.stripe == stripes_of(64 * kKiB).stripe ||
                          bed.directories().hdds.size() + bed.directories().ssds.size() == 1;

  Figures figures;
  const auto compare = [&](const std::string& name, double Rates::*rate, double target) {
    const auto best = std::ranges::max_element(baselines, {}, rate);
    const double baseline = (*best).*rate;
    const Baseline& which = contest.baselines[static_cast<std::size_t>(best - baselines.begin())];
    const auto add = [&](const std::string& title, const Entrant& entrant, bool has_target) {
      const double predicted = entrant.plan.gains.*rate * baselines.front().*rate / baseline;
      figures.push_back(
          {title, entrant.measured.*rate / baseline, "x",
           has_target ? settings.target(at_least(target)) : std::nullopt,
           text(format_rate(entrant.measured.*rate), "; ", which.name, " ", format_rate(baseline)),
           comparable && predicted > 0 ? std::optional(predicted) : std::nullopt});
    };
    add(name, planned, true);
    if (contest.rival.empty()) return;
    add(text(name, ", ", contest.rival), rival, contest.rival_has_targets);
    figures.push_back(keeping_up(name, contest.rival, planned.measured.*rate / rival.measured.*rate,
                                 planned.plan.choice == rival.plan.choice, settings));
  };
  compare(contest.label.empty() ? "read" : contest.label, &Rates::read, contest.read_target);
  if (contest.write_target > 0) compare("write", &Rates::write, contest.write_target);
  return figures;
}

}  // namespace harl::bench
