// The row that runs examples/tiles.c under each MPI.
#include <unistd.h>

#include <cstdio>
#include <filesystem>
#include <sstream>

#include "bench/rows/contest.hpp"

namespace harl::bench {
namespace {

constexpr unsigned kRows = 1024;

struct Mpi {
  std::string name;
  double target;
  // Open MPI reads a plain file row by row, at a rate that their number does not change.
  unsigned baseline_rows;
};

class Tiles {
 public:
  Tiles(const Testbed& bed, const Mpi& mpi, std::string program, unsigned repeats)
      : bed_(bed),
        launcher_("mpiexec." + mpi.name),
        program_(std::move(program)),
        repeats_(repeats) {}

  // Returns MB/s.
  [[nodiscard]] Result<double> run_once(const Words& arguments, Words environment) const {
    Words words{launcher_, "-n", "4", program_};
    words.insert(words.end(), arguments.begin(), arguments.end());
    // One machine, which may have fewer cores than ranks.
    environment.insert(environment.end(),
                       {"UCX_TLS=self,sm", "OMPI_MCA_btl=self,vader",
                        "OMPI_MCA_oob_tcp_if_include=lo", "OMPI_MCA_rmaps_base_oversubscribe=1",
                        "OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"});
    bed_.drop_caches();
    std::istringstream output(HARL_TRY(run({words, environment, bed_.directories().root})).output);
    std::string word;
    double seconds = 0;
    double bytes = 0;
    if (!(output >> word >> seconds >> word >> bytes)) return fail(EIO, program_ + " gave no time");
    return bytes / seconds / 1e6;
  }

  [[nodiscard]] Result<double> measure(const Words& arguments,
                                       const Words& environment = {}) const {
    std::vector<double> rates;
    for (unsigned i = 0; i < repeats_; ++i)
      rates.push_back(HARL_TRY(run_once(arguments, environment)));
    return median(rates);
  }

 private:
  const Testbed& bed_;
  std::string launcher_;
  std::string program_;
  unsigned repeats_;
};

Result<Figures> under(const Mpi& mpi, const std::string& program, const Settings& settings) {
  const Testbed bed = HARL_TRY(testbed_for({"disk", 1, 0}, settings));
  const Product product = HARL_TRY(Product::init(bed.directories(), {"--buffer", "4M"}));
  const Tiles tiles(bed, mpi, program, settings.repeats);
  const std::string path = product.root() + "/matrix";
  const Words placing = product.preload("place");

  const std::string plain = bed.slow_directory() + "/plain";
  HARL_TRY(tiles.run_once({plain, "--write", "--collective"}, {}));
  const double alone =
      HARL_TRY(tiles.measure({plain, "--read", "--rows", text(mpi.baseline_rows)}));
  const double together = HARL_TRY(tiles.measure({plain, "--read", "--collective"}));

  HARL_TRY(tiles.run_once({path}, product.preload("trace")));
  const auto measure_plan = [&]() -> Result<double> {
    HARL_TRY(run({{"rm", path}, placing}));
    HARL_TRY(tiles.run_once({path, "--write"}, placing));
    std::error_code error;
    if (std::filesystem::file_size(path, error) >= kMiB) return fail(EIO, path + " was not placed");
    return tiles.measure({path, "--read"}, placing);
  };
  const Planned rival = HARL_TRY(plan_with(product, "remap"));
  const double named = HARL_TRY(measure_plan());
  const bool same_plan = HARL_TRY(plan_with(product, "auto")).choice == rival.choice;
  const double planned = same_plan ? named : HARL_TRY(measure_plan());
  const double collective = HARL_TRY(tiles.measure({path, "--read", "--collective"}, placing));

  const auto figure = [&](const char* name, double rate, double baseline, double target) {
    return Figure{mpi.name + name, rate / baseline, "x", settings.target(at_least(target)),
                  text(format_rate(rate), "; a plain file ", format_rate(baseline))};
  };
  return Figures{figure("", planned, alone, mpi.target),
                 figure(", remap", named, alone, mpi.target),
                 keeping_up(mpi.name, "remap", planned / named, same_plan, settings),
                 figure(", collective", collective, together, 0.9)};
}

}  // namespace

Result<Figures> tiles_row(const Settings& settings) {
  Figures figures;
  for (const Mpi& mpi : {Mpi{"mpich", 3.5, kRows}, Mpi{"openmpi", 60, kRows / 8}}) {
    const std::string program = parent_of(parent_of(own_path())) + "/examples/tiles-" + mpi.name;
    if (access(program.c_str(), X_OK) != 0) {
      std::fprintf(stderr, "harl-bench: tiles skips %s: it needs a build tree with %s\n",
                   mpi.name.c_str(), program.c_str());
      continue;
    }
    for (Figure& figure : HARL_TRY(under(mpi, program, settings)))
      figures.push_back(std::move(figure));
  }
  return figures;
}

}  // namespace harl::bench
