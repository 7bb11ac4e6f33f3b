// Rows that compare a planned layout with fixed stripes or a plain file.
#include <cmath>

#include "bench/rows/contest.hpp"

namespace harl::bench {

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
  return hold({.rival = "harl", .read_target = 1.8, .write_target = 1.6}, settings);
}

Result<Figures> paper_row(const Settings& settings) {
  return hold({.file_size = 256 * kMiB, .policy = "harl", .read_target = 1.25}, settings);
}

Result<Figures> lone_row(const Settings& settings) {
  return hold({.clients = 1,
               .file_size = 128 * kMiB,
               .buffered = false,
               .rival = "harl",
               .read_target = 1.2},
              settings);
}

Result<Figures> regions_row(const Settings& settings) {
  Contest contest{
      .requests = {64 * kKiB, 256 * kKiB, kMiB, 4 * kMiB}, .rival = "harl", .read_target = 1.25};
  for (std::uint64_t stripe = 4 * kMiB; stripe > 64 * kKiB; stripe /= 2) {
    contest.baselines.push_back(stripes_of(stripe));
  }
  return hold(contest, settings);
}

Result<Figures> strided_row(const Settings& settings) {
  Contest contest{.hardware = {"disk", 1, 0},
                  .order = Order::strided,
                  .clients = 1,
                  .file_size = 128 * kMiB,
                  .requests = {4 * kKiB},
                  .buffered = false,
                  .writes_alike = false,
                  .rival = "remap",
                  .rival_has_targets = true,
                  .baselines = {{"a plain file", ""}},
                  .baseline_part = 8,
                  .read_target = 20};
  Figures figures = HARL_TRY(hold(contest, settings));
  contest.label = "read-ahead";
  contest.buffered = true;
  contest.file_size = 512 * kMiB;
  contest.baseline_part = 32;
  contest.read_target = 100;
  for (Figure& figure : HARL_TRY(hold(contest, settings))) figures.push_back(std::move(figure));
  return figures;
}

Result<Figures> streams_row(const Settings& settings) {
  return hold({.hardware = {"disk", 2, 1},
               .order = Order::rising,
               .clients = 8,
               .requests = {64 * kKiB},
               .ssd_percent = 25,
               .writes_alike = false,
               .rival = "lift",
               .rival_has_targets = true,
               .baselines = {{"64 KiB stripes on the disks", "hdd=64K,ssd=0"}},
               .baseline_part = 16,
               .read_target = 6},
              settings);
}

Result<Figures> mixed_row(const Settings& settings) {
  return hold({.hardware = {"server", 4, 0},
               .order = Order::loops,
               .file_size = 8 * kMiB,
               .requests = {64 * kKiB},
               .buffered = false,
               .writes_alike = false,
               .rival = "balance",
               .rival_has_targets = true,
               .read_target = 1.2},
              settings);
}

Result<Figures> small_row(const Settings& settings) {
  return hold({.hardware = {"disk", 2, 0},
               .order = Order::files,
               .clients = 4,
               .file_size = 8 * kMiB,
               .requests = {8 * kKiB},
               .rival = "small",
               .rival_has_targets = true,
               .baseline_part = 16,
               .read_target = 3,
               .write_target = 3},
              settings);
}

}  // namespace harl::bench
