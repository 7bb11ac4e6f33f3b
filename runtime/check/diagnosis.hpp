// What `harl fsck` and `harl gc` find (docs/reference/recovery.md).
#pragma once

#include <functional>

#include "runtime/check/inventory.hpp"

namespace harl {

struct Problem {
  enum class Kind : std::uint8_t {
    missing_device,
    damaged_record,
    lost_data,    // a backing file is gone or shorter than it was
    interrupted,  // a process was killed in the middle of a change
    leftover,     // data that provably no file names
    orphan,       // data that no pointer in sight names, though one elsewhere may
    damaged_pointer,
    copied_pointer,
    dangling_pointer,  // its data is gone
    wrong_ledger,
    wrong_permissions,  // the pieces have others than the file
    unlisted_directory,
    stored,   // any data at all, for someone who wants to remove the devices
    foreign,  // data that another copy of the job made, and that no pointer in sight names
  };

  Kind kind;
  std::string path;
  std::string detail;  // the cause, and the remedy where there is no repair
  std::uint64_t bytes = 0;

  // Says what it did. Never loses data, except that for lost_data it accepts the loss.
  std::function<Result<std::string>()> repair = {};
  // Frees the data, for a leftover, an orphan or foreign data.
  std::function<Status()> discard = {};
  Id file = {};
  // Ordinary use leaves this, so it is for gc and the repairs, and fsck does not call it a fault.
  bool harmless = false;
};

std::string_view name_of(Problem::Kind kind);

struct Diagnosis {
  std::size_t files = 0;  // placed files that were checked
  std::vector<Problem> problems;
};

// Safe beside running jobs: what a live process is working on is not a problem.
Diagnosis diagnose(const Workspace& workspace);

// Finds no problem only if it has proof that the devices hold no piece of any workspace or user.
Diagnosis diagnose_for_leaving(const Workspace& workspace);

// Removes the shared memory of users who were all killed, but not the evidence of a torn write.
void sweep_shared_memory();

}  // namespace harl
