// A row of the benchmark. To add one, write its function and list it in rows().
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "bench/testbed.hpp"

namespace harl::bench {

struct Target {
  double value = 0;
  bool at_least = true;
};
constexpr Target at_least(double value) { return {value, true}; }
constexpr Target at_most(double value) { return {value, false}; }

// One point of a sweep. What is not set is the row's own.
struct Settings {
  std::optional<std::uint64_t> clients = {};
  std::optional<std::uint64_t> request = {};
  std::optional<std::uint64_t> file_size = {};
  std::optional<std::pair<unsigned, unsigned>> devices = {};  // HDDs, SSDs
  std::optional<unsigned> ssd_percent = {};                   // capacity, of the file's size
  Directories real = {};
  unsigned repeats = 3;
  std::string file_system = "xfs";  // on emulated drives

  [[nodiscard]] bool is_swept() const { return clients || request || devices || ssd_percent; }

  // Most targets are set for the rows as they stand, on emulated devices.
  [[nodiscard]] std::optional<Target> target(Target standard) const {
    if (is_swept() || real.has_devices()) return std::nullopt;
    return standard;
  }
};

// What one way of storing the data reached.
struct Rate {
  std::string name;
  double megabytes_per_second = 0;
};

struct Figure {
  std::string name;
  double value = 0;
  std::string unit;
  std::optional<Target> target = {};
  std::string detail = {};
  std::optional<double> predicted = {};
  std::vector<Rate> rates = {};  // that the value comes from, HARL's first
  double tolerance = 0.15;       // of the prediction

  [[nodiscard]] bool misses() const {
    return target && (target->at_least ? value < target->value : value > target->value);
  }
  [[nodiscard]] bool mispredicted() const {
    return predicted && std::abs(*predicted / value - 1) > tolerance;
  }
};

using Figures = std::vector<Figure>;

struct Row {
  enum Trait : std::uint8_t {
    kSweeps = 1,  // the settings of a sweep bear on it
    kLong = 2,    // measured only when asked for
  };

  std::string_view name;
  Result<Figures> (*measure)(const Settings&);
  unsigned traits = 0;
  // What it sweeps when the user names nothing to.
  std::vector<Settings> (*own_points)(const Settings&) = nullptr;
};

std::span<const Row> rows();

Result<Figures> emulator_row(const Settings& settings);
Result<Figures> uniform_row(const Settings& settings);
Result<Figures> paper_row(const Settings& settings);
Result<Figures> lone_row(const Settings& settings);
Result<Figures> regions_row(const Settings& settings);
Result<Figures> tiles_row(const Settings& settings);
Result<Figures> strided_row(const Settings& settings);
Result<Figures> streams_row(const Settings& settings);
Result<Figures> mixed_row(const Settings& settings);
Result<Figures> small_row(const Settings& settings);
Result<Figures> drive_row(const Settings& settings);
Result<Figures> one_row(const Settings& settings);
Result<Figures> eight_row(const Settings& settings);
Result<Figures> shuffled_row(const Settings& settings);
Result<Figures> programs_row(const Settings& settings);
Result<Figures> drive_tiles_row(const Settings& settings);
Result<Figures> ordinary_row(const Settings& settings);
Result<Figures> input_row(const Settings& settings);
Result<Figures> epochs_row(const Settings& settings);
Result<Figures> strided_input_row(const Settings& settings);
Result<Figures> tiles_input_row(const Settings& settings);
Result<Figures> lookup_row(const Settings& settings);
Result<Figures> overhead_row(const Settings& settings);
Result<Figures> start_row(const Settings& settings);
Result<Figures> trace_row(const Settings& settings);
Result<Figures> plan_row(const Settings& settings);
Result<Figures> calls_row(const Settings& settings);
Result<Figures> metadata_row(const Settings& settings);
Result<Figures> shared_row(const Settings& settings);
Result<Figures> disk_row(const Settings& settings);
Result<Figures> compare_row(const Settings& settings);
Result<Figures> sweep_row(const Settings& settings);
std::vector<Settings> sweep_points(const Settings& settings);
Result<Figures> memory_row(const Settings& settings);

inline double median(std::vector<double> values) {
  std::ranges::sort(values);
  return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

inline void append(Figures& figures, Figures more) {
  std::ranges::move(more, std::back_inserter(figures));
}

// Tells the user why a part of a row is left out.
void skip(const std::string& what, const std::string& why);

}  // namespace harl::bench
