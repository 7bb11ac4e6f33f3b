// What one user's recent runs have measured (docs/reference/formats/workspace.md). It can be lost
// without harm: the families are then measured again.
#pragma once

#include <map>

#include "runtime/gain/timing.hpp"
#include "runtime/workspace/plan.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl {

// A verdict that the measurements have settled. It holds until the family is traced again.
struct Settled {
  std::uint64_t traced_ns = 0;  // when the trace began that it belongs to
  Course::Way way = Course::Way::planned;
  friend bool operator==(const Settled&, const Settled&) = default;
};

struct FamilyHistory {
  std::vector<Timing> timings;  // of whole runs, oldest first
  std::optional<Settled> settled = {};

  // Whether the run wrote the family in a way that the job has since changed from.
  [[nodiscard]] bool has_outgrown(std::string_view run) const;
};

// At a process's exit or exec: leaves its timings for History::load(). Requires at least one.
Status report_timings(const Workspace& workspace, const std::vector<Timing>& timings);

class History {
 public:
  // Reads the stored history, and adds what processes have reported since, except those of the run
  // named `running`. Damaged lines are left out.
  static History load(const Workspace& workspace, std::string_view running = {});
  // Those that load() is likely to read.
  static std::vector<std::string> files_to_load(const Workspace& workspace);

  // In seconds since the Unix epoch; 0 if never.
  [[nodiscard]] std::uint64_t last_seen(const std::string& family) const;

  // Those that have long been unseen, and those of little data that are not in the plan.
  void forget_minor_families(const Plan& plan);

  // Stores it and removes old reports, if a verdict has been settled or those are many. Until then
  // the reports hold all that is new.
  Status save(const Workspace& workspace);

  std::map<std::string, FamilyHistory> families;

 private:
  void add_reports(const Workspace& workspace, std::string_view running);

  std::map<std::string, Settled> stored_verdicts_;
  std::map<std::string, std::uint64_t> reports_;  // the length of each that has been added
  std::vector<std::string> old_reports_;
};

}  // namespace harl
