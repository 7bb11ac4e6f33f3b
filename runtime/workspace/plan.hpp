// The plan: a layout for each traced family of files.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "runtime/base/text.hpp"
#include "runtime/device/marker.hpp"
#include "runtime/format/options.hpp"
#include "runtime/layout/layout.hpp"
#include "runtime/workspace/family.hpp"

namespace harl {

// Files of up to this size seldom gain from being placed.
inline constexpr std::uint64_t kSmallFile = kMiB;

// Ends the name of the entry that stands for all the small files under a root or an input.
inline constexpr std::string_view kAllSmallFiles = "/**";

// Seconds that the traced requests would take.
struct Prediction {
  double read = 0;
  double write = 0;

  [[nodiscard]] double total() const { return read + write; }
};

// A second layout, to try if the first proves far slower than was predicted.
struct RunnerUp {
  Layout layout;
  std::string reason;
  FileOptions options = {};
  Prediction predicted = {};  // of one run
};

// What the planner expects of copies of a family's plain files.
struct Copying {
  bool only_read = false;     // no traced run wrote them
  bool is_input = false;      // so they are never placed
  double seconds = 0;         // that one run's reads would take; 0 if that is not known
  std::uint64_t benefit = 0;  // nanoseconds that a run would save for each MiB
  friend bool operator==(const Copying&, const Copying&) = default;
};

// What a run in mode `auto` does with a family, in the light of the runs before it.
struct Course {
  enum class Way : std::uint8_t {
    planned,
    runner_up,
    plain,          // files that the library has placed become plain when they are next written
    plain_for_now,  // to be measured; only new and truncated files are plain
  };

  Way way = Way::planned;
  bool trace_reads = false;
  bool trace_writes = false;
  bool copies = false;  // plain files that are read get copies; only if it places()

  [[nodiscard]] bool places() const { return way == Way::planned || way == Way::runner_up; }
  friend bool operator==(const Course&, const Course&) = default;
};

struct PlanEntry {
  std::string family;            // family_of() the files' paths
  std::optional<Layout> layout;  // none: the files stay plain
  std::string reason;            // what was chosen and why, in one sentence
  std::uint64_t file_size = 0;   // of the largest traced file
  std::uint64_t file_count = 0;
  Prediction planned;   // of all the traced runs together
  Prediction baseline;  // the same on 64 KiB stripes over all devices
  FileOptions options = {};

  // One run's elapsed I/O time with the layout, and on plain files; 0 if it is not known.
  Prediction predicted = {};
  Prediction plain = {};
  bool plain_is_traced = false;  // or else it is predicted from the root's speed
  Prediction on_root = {};       // that prediction, traced or not
  std::optional<RunnerUp> runner_up = {};
  std::optional<Copying> copy = {};  // in `layout`, or without one on the SSDs

  std::uint64_t seen = 0;  // when it was last planned or used, in seconds since the Unix epoch
  Course course = {};      // only in a run's own copy of the plan

  // Its files stay plain, and are traced again if they outgrow kSmallFile.
  [[nodiscard]] bool is_small() const { return !layout && file_size <= kSmallFile; }
};

struct Plan {
  std::string policy;
  std::vector<Device> devices;  // the layouts index this list
  std::vector<PlanEntry> entries;
  std::vector<std::string> runs;  // the traced runs that it was made from
};

}  // namespace harl
