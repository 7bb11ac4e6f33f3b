// A planned layout against a baseline, for the forked clients.
#pragma once

#include "bench/clients.hpp"
#include "bench/product.hpp"
#include "bench/rows/row.hpp"
#include "runtime/base/text.hpp"

namespace harl::bench {

struct Baseline {
  std::string name;
  std::string stripe;  // for `harl set`; empty: a plain file on the first HDD
};

Baseline stripes_of(std::uint64_t stripe);

struct Contest {
  std::string label = {};  // begins the names of the figures
  Hardware hardware = {};
  Order order = Order::shuffled;
  std::uint64_t clients = 16;
  std::uint64_t file_size = 512 * kMiB;
  std::vector<std::uint64_t> requests{512 * kKiB};  // each has an equal stretch of the file
  bool buffered = true;
  std::optional<unsigned> ssd_percent = {};
  // Otherwise the file is filled in large requests that are not traced, and the row is its reads.
  bool writes_alike = true;

  std::string policy = "auto";
  std::string rival = {};          // a named policy that `policy` must keep up with
  bool rival_has_targets = false;  // the same ones

  std::vector<Baseline> baselines{stripes_of(64 * kKiB)};  // the best one counts
  // A baseline that is very slow, at a rate that no size changes, gets only this part of the file.
  std::uint64_t baseline_part = 1;
  double read_target = 0;
  double write_target = 0;  // 0: writes are not compared
};

Result<Figures> hold(const Contest& contest, const Settings& settings);

struct Rates {
  double read = 0;
  double write = 0;
};

struct Planned {
  std::string choice;  // the layout and the options, for comparing
  Rates gains;         // predicted over 64 KiB stripes on all devices; 0 where there is none
};

// Runs `harl plan` on the traces of one family.
Result<Planned> plan_with(const Product& product, const std::string& policy);

// How `auto` fares against a named policy.
Figure keeping_up(const std::string& name, const std::string& rival, double ratio, bool same_plan,
                  const Settings& settings);

// Real directories if the user named any, and else the row's hardware as the sweep has changed it.
Result<Testbed> testbed_for(Hardware hardware, const Settings& settings);

std::string format_rate(double megabytes_per_second);

}  // namespace harl::bench
