// The rows whose files are inputs: they lie plain on a disk of their own, and are only read.
#include <nlohmann/json.hpp>

#include "bench/rows/contest.hpp"
#include "bench/rows/rivals.hpp"
#include "bench/rows/tiles.hpp"

namespace harl::bench {
namespace {

constexpr Target kFillingTarget = at_most(1.15);
constexpr Target kLikePlaced = at_least(0.9);

// A workspace with all of a test bed's devices but the last HDD, which holds the inputs.
struct InputBed {
  Testbed bed;
  std::string inputs;
  Product product;

  static Result<InputBed> make(const Hardware& hardware, const Settings& settings, Words options) {
    Testbed bed = HARL_TRY(testbed_for(hardware, settings));
    Directories devices = bed.directories();
    if (devices.hdds.empty() || devices.hdds.size() + devices.ssds.size() < 2)
      return fail(EINVAL, "the last --hdd holds the inputs, so name that and one more device");
    std::string inputs = devices.hdds.back() + "/inputs";
    devices.hdds.pop_back();
    HARL_TRY(make_directories(inputs));
    options.insert(options.end(), {"--input", inputs});
    Product product = HARL_TRY(Product::init(devices, options));
    return InputBed{std::move(bed), std::move(inputs), std::move(product)};
  }

  // The median of cold runs. `run` gives the rate of one.
  [[nodiscard]] Result<double> rate(unsigned repeats,
                                    const std::function<Result<double>()>& run) const {
    std::vector<double> rates;
    for (unsigned i = 0; i < repeats; ++i) {
      bed.drop_caches();
      rates.push_back(HARL_TRY(run()));
    }
    return median(rates);
  }
};

Result<double> rate_of(const Job& job, const Words& environment) {
  return static_cast<double>(job.bytes()) / HARL_TRY(run_job(job, environment)).seconds / 1e6;
}

Result<Figures> copied_on_drives(const char* row, const Contest& contest,
                                 const Settings& settings) {
  if (!has_drives(row, settings)) return Figures{};
  Hardware hardware = local_drives(settings);
  hardware.hdds = 3;
  const InputBed at = HARL_TRY(InputBed::make(hardware, settings, {}));
  Job job = job_for(contest, settings);
  job.path = at.inputs + "/file";
  HARL_TRY(run_job(filling(contest, job)));
  const auto in_mode = [&](const char* mode, unsigned repeats) {
    return at.rate(repeats, [&] { return rate_of(job, at.product.preload(mode)); });
  };

  const double plain = HARL_TRY(at.rate(settings.repeats, [&] { return rate_of(job, {}); }));
  HARL_TRY(in_mode("auto", 1));  // is traced
  std::vector<double> fills{HARL_TRY(in_mode("auto", 1))};
  const double copied = HARL_TRY(in_mode("auto", settings.repeats));
  const auto gain = nlohmann::json::parse(HARL_TRY(at.product.harl({"gain", "--json"})).output);
  // Left to itself, HARL would give up on copies that have to be filled every time.
  while (fills.size() < settings.repeats) {
    HARL_TRY(at.product.harl({"gc", "--copies"}));
    fills.push_back(HARL_TRY(in_mode("place", 1)));
  }

  Figure read = ratio_of("read", {"auto", {copied}}, {"plain", {plain}}, kSides[0],
                         settings.target(at_least(contest.read_target)));
  if (gain.at("families").at(0).at("verdict") != "copy") read.detail = "left plain";
  return Figures{read,
                 {"filling, time", plain / median(fills), "x", settings.target(kFillingTarget),
                  text(format_fixed(median(fills), 2), " MB/s")}};
}

// One disk server for the layouts, and another for the inputs.
Result<InputBed> two_disks(const Settings& settings, const Words& options, bool cores_awake) {
  return InputBed::make({.hdd_profile = "disk", .hdds = 2, .ssds = 0, .cores_awake = cores_awake},
                        settings, options);
}

using Run = std::function<Result<double>(const std::string& path, Action, const Words&)>;

// Traces the reads of a file under the root and of an input. Then places one, and copies the other.
Result<Figure> beside_placed(const std::string& name, const InputBed& at, const Run& run,
                             unsigned repeats, const Settings& settings) {
  const std::string own = at.product.root() + "/file";
  const std::string input = at.inputs + "/file";
  for (const std::string& path : {own, input}) {
    HARL_TRY(run(path, Action::write, {}));
    HARL_TRY(run(path, Action::read, at.product.preload("trace")));
  }
  for (const Words& words : {Words{"plan"}, Words{"place", own}, Words{"place", "--copy"}})
    HARL_TRY(at.product.harl(words));
  HARL_TRY(require_placed(own, kMiB));
  const auto reading = [&](const std::string& path) {
    return at.rate(repeats, [&] { return run(path, Action::read, at.product.preload("place")); });
  };
  const double placed = HARL_TRY(reading(own));
  return ratio_of(name, {"copied", {HARL_TRY(reading(input))}}, {"placed", {placed}}, kSides[0],
                  settings.target(kLikePlaced));
}

}  // namespace

Result<Figures> input_row(const Settings& settings) {
  return copied_on_drives("input",
                          {.clients = 8,
                           .file_size = 256 * kMiB,
                           .requests = {64 * kKiB},
                           .writes_alike = false,
                           .read_target = 20},
                          settings);
}

Result<Figures> epochs_row(const Settings& settings) {
  return copied_on_drives("epochs",
                          {.order = Order::files,
                           .clients = 4,
                           .file_size = 96 * kMiB,
                           .requests = {96 * kKiB},
                           .read_target = 10},
                          settings);
}

Result<Figures> strided_input_row(const Settings& settings) {
  Figures figures;
  for (const bool read_ahead : {false, true}) {
    const Contest contest = strided_contest(read_ahead);
    const InputBed at = HARL_TRY(two_disks(settings, options_for(contest, settings).words(), true));
    const auto run = [&](const std::string& path, Action action, const Words& environment) {
      Job job = job_for(contest, settings);
      job.path = path;
      return rate_of(action == Action::write ? filling(contest, job) : job, environment);
    };
    figures.push_back(HARL_TRY(beside_placed(contest.label, at, run, settings.repeats, settings)));
  }
  return figures;
}

Result<Figures> tiles_input_row(const Settings& settings) {
  Figures figures;
  for (const char* mpi : {"mpich", "openmpi"}) {
    const std::optional<Tiles> tiles = Tiles::find(mpi);
    if (!tiles) continue;
    const InputBed at = HARL_TRY(two_disks(settings, {"--buffer", "4M"}, false));
    const auto run = [&](const std::string& path, Action action, const Words& environment) {
      const Words words =
          action == Action::write ? Words{path, "--write", "--collective"} : Words{path, "--read"};
      return tiles->run(words, environment).map([](const Tiles::Measured& measured) {
        return measured.megabytes_per_second;
      });
    };
    // These runs are so short that a few seeks decide them.
    figures.push_back(HARL_TRY(beside_placed(mpi, at, run, 3 * settings.repeats, settings)));
  }
  return figures;
}

}  // namespace harl::bench
