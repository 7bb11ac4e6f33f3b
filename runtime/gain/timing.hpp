// What a process or a run did to a family, and how long that took
// (docs/reference/formats/workspace.md).
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "runtime/layout/layout.hpp"
#include "runtime/trace/trace.hpp"

namespace harl {

struct Work {
  std::uint64_t calls = 0;
  std::uint64_t bytes = 0;
  std::uint64_t in_order = 0;  // calls that began where the one before had ended
  std::uint64_t processes = 0;

  // Whether both look like the same job: about the same size, requests, order and processes.
  [[nodiscard]] bool is_like(const Work& other) const;
  friend bool operator==(const Work&, const Work&) = default;
};

// Someone spent `busy_ns` in calls between these two moments.
struct BusySpan {
  std::uint64_t start_ns = 0;
  std::uint64_t end_ns = 0;
  std::uint64_t busy_ns = 0;
  friend bool operator==(const BusySpan&, const BusySpan&) = default;
};

// The time for which a job was held up: spans that follow each other add up, and where they
// overlap the busiest counts.
std::uint64_t elapsed_ns(const std::vector<BusySpan>& spans);

// How files were stored: one of these three, or a layout's stamp_of(). Reads that fill a copy count
// as mixed.
inline constexpr std::uint64_t kStoredPlain = 0;
inline constexpr std::uint64_t kStoredMixed = 1;
inline constexpr std::uint64_t kStoredCopied = 2;
std::uint64_t stamp_of(const Layout& layout);

// The reads or the writes, with the opens, syncs and closes that went with them.
struct Timing {
  std::string family;
  std::string run;
  Operation side = Operation::read;
  std::uint64_t stored = kStoredPlain;
  bool traced = false;
  Work work = {};
  BusySpan span = {};  // since the Unix epoch

  [[nodiscard]] double seconds() const { return static_cast<double>(span.busy_ns) * 1e-9; }
  friend bool operator==(const Timing&, const Timing&) = default;
};

// Makes one of several that have the same family, run and side. Requires at least one. It was
// stored as two thirds of its bytes were, or else mixed.
enum class Parts : std::uint8_t { of_one_process, of_many_processes };
Timing combined(const std::vector<Timing>& timings, Parts parts);

// One line, with its end. `base` is Workspace::base().
std::string format_timing(const Timing& timing, const std::string& base);
// Nothing if the line is damaged, or is of another kind or version.
std::optional<Timing> parse_timing(std::string_view line, const std::string& base);

}  // namespace harl
