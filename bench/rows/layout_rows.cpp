// Rows that compare a planned layout with fixed stripes or a plain file.
#include <cmath>

#include "bench/rows/contest.hpp"

namespace harl::bench {

Result<Figures> emulator_row(const Settings& settings) {
  if (settings.real.has_devices()) return Figures{};
  const Testbed bed = HARL_TRY(testbed_for({"server", 1, 0}, {}));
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
  Contest contest = uniform_contest();
  Figures figures = HARL_TRY(hold(contest, settings));
  // An input file, whose layout need not suit the SSDs' slower writes as well.
  contest.label = "read, of an input";
  contest.writes_alike = false;
  contest.write_target = 0;
  contest.rival.clear();
  append(figures, HARL_TRY(hold(contest, settings)));
  return figures;
}

Result<Figures> paper_row(const Settings& settings) { return hold(paper_contest(), settings); }

Result<Figures> lone_row(const Settings& settings) { return hold(lone_contest(), settings); }

Result<Figures> regions_row(const Settings& settings) { return hold(regions_contest(), settings); }

Result<Figures> strided_row(const Settings& settings) {
  Figures figures = HARL_TRY(hold(strided_contest(false), settings));
  append(figures, HARL_TRY(hold(strided_contest(true), settings)));
  return figures;
}

Result<Figures> streams_row(const Settings& settings) { return hold(streams_contest(), settings); }

Result<Figures> mixed_row(const Settings& settings) { return hold(mixed_contest(), settings); }

Result<Figures> small_row(const Settings& settings) { return hold(small_contest(), settings); }

}  // namespace harl::bench
