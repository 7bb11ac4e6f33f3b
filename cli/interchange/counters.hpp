// What a Darshan log without DXT knows of each file: totals, and no single request.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "runtime/trace/trace.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl::interchange {

// Darshan runs at a million ranks; a log that claims more than this is damaged.
inline constexpr std::uint32_t kMostProcesses = 1U << 24;

// A file's reads, or its writes, by all processes together.
struct SideCounters {
  std::uint64_t requests = 0;
  std::uint64_t bytes = 0;
  std::uint64_t end = 0;          // the furthest offset that was reached
  std::uint64_t sequential = 0;   // requests beyond the end of the process's last one, or at it
  std::uint64_t consecutive = 0;  // those right at it
  std::map<std::uint64_t, std::uint64_t> sizes;  // how many requests had about each size
  std::uint32_t processes = 0;
  std::uint32_t first_rank = 0;
  double start = 0;    // in seconds since the job began
  double seconds = 0;  // that the slowest process spent in calls

  [[nodiscard]] bool is_used() const {
    return requests > 0 && bytes > 0 && processes > 0 && !sizes.empty();
  }
};

struct FileCounters {
  std::string path;
  SideCounters reads;
  SideCounters writes;
  bool synced = false;
};

// A workspace keeps the counters of one log for each user (docs/reference/formats/workspace.md).
// Storing replaces them. Loading gives none if none are stored.
Status store_counters(const Workspace& workspace, const std::vector<FileCounters>& counters);
Result<std::vector<FileCounters>> load_counters(const Workspace& workspace);

// Makes up requests that have the counted sizes, sharing, order and time, for the planner's model
// to price. Their number is bounded, so each may stand for many.
Trace stand_ins_for(const std::vector<FileCounters>& counters);

}  // namespace harl::interchange
