// Follows placed files' counters, and moves those for which it pays (docs/reference/rebalance.md).
#pragma once

#include <chrono>
#include <map>

#include "planner/rebalancing.hpp"
#include "runtime/mover/mover.hpp"
#include "runtime/workspace/coverage.hpp"

namespace harl::cli {

class Rebalancer {
 public:
  struct Settings {
    planner::Options planning;
    std::uint64_t rate = 0;  // bytes a second; 0 for half of what the devices can copy
    double runs = 10;        // how often a file's counted use is expected to recur
    bool watching = false;
    bool dry_run = false;
    bool named = false;  // the user chose the files, so that rules do not hold them back
    const std::atomic<bool>* stop = nullptr;
  };

  struct Verdict {
    enum class Action : std::uint8_t { kept, waiting, skipped, failed, would_move, moved };
    Action action = Action::kept;
    std::string reason;
    double gain = 1;
    std::uint64_t bytes = 0;  // copied, or to copy
  };

  Rebalancer(const Workspace& workspace, Coverage coverage, Settings settings)
      : workspace_(workspace), coverage_(std::move(coverage)), settings_(std::move(settings)) {}

  // Collects what these files' users have done since the last call, and forgets all other files.
  void poll(const std::vector<std::string>& paths);

  // Nothing if there is no news of the file.
  std::optional<Verdict> judge(const std::string& path);

 private:
  using Clock = std::chrono::steady_clock;

  struct Followed {
    Id file;
    std::uint64_t instance = 0;  // of the control block that `counted` refers to
    std::uint64_t counted = 0;
    bool open = false;  // on this node
    bool seen = false;
    UsageSample usage;  // its requests are the latest, and its count is of those not yet judged
    double regret = 0;  // the seconds that a better layout would have saved so far
    Clock::time_point judged_at;
    std::optional<planner::Proposal> proposal;
  };

  void collect(const std::string& path, Followed& followed);
  Result<Verdict> decide(const std::string& path, Followed& followed);
  Result<Verdict> migrate(const std::string& path, int fd, const Placement& placement,
                          Verdict verdict);
  [[nodiscard]] std::optional<std::uint64_t> capacity_for(PlacedFile& file,
                                                          std::uint64_t size) const;
  [[nodiscard]] double copy_rate() const;

  const Workspace& workspace_;
  Coverage coverage_;
  Settings settings_;
  std::map<std::string, Followed> files_;
  std::set<Id> in_use_;  // on this node, at the last poll
  bool idle_ = true;     // no followed file was used between the last two polls
};

}  // namespace harl::cli
