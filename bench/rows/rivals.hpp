// HARL, left to itself on local drives, against the best that a user could do without it.
#pragma once

#include <functional>

#include "bench/clients.hpp"
#include "bench/rows/row.hpp"

namespace harl::bench {

// A program that writes and syncs a file in one run, and reads and checks it in another.
struct DriveJob {
  std::string name;  // for its figures, and its directory; may be empty if it is alone
  std::uint64_t bytes = 0;
  // Returns the seconds that it took. The environment is to be added to ours.
  std::function<Result<double>(const std::string& path, Action, const Words& environment)> run;
  double read_target = 0;
  double write_target = 0;    // 0: writes are not compared
  bool is_predicted = false;  // its time is all I/O, so that a prediction can be held against it
  std::uint64_t memory = 0;   // that the program fills, if it holds the whole file
};

// The benchmark's own clients.
DriveJob drive_job(std::string name, const Job& job, double read_target, double write_target);

// Four disks and an SSD, or what the sweep asks for.
Hardware local_drives(const Settings& settings);

// Whether the row can be measured. If not, it says so.
bool has_drives(const std::string& row, const Settings& settings);

// The rivals are a plain file on an SSD and, on emulated drives, Btrfs RAID 0 over all of them.
Result<Figures> against_rivals(const std::vector<DriveJob>& jobs, const Settings& settings,
                               bool cores_awake = true);

}  // namespace harl::bench
