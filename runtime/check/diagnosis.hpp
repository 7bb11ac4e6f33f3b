// What `harl fsck` and `harl gc` find (docs/recovery.md).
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
  };

  Kind kind;
  std::string path;
  std::string detail;  // the cause, and the remedy where there is no repair
  std::uint64_t bytes = 0;

  // Says what it did. Never loses data, except that for lost_data it accepts the loss.
  std::function<Result<std::string>()> repair = {};
  // Frees the data, for a leftover or an orphan.
  std::function<Status()> discard = {};
  Id file = {};
};

std::string_view name_of(Problem::Kind kind);

struct Diagnosis {
  std::size_t files = 0;  // placed files that were checked
  std::vector<Problem> problems;
};

// Safe beside running jobs: what a live process is working on is not a problem.
Diagnosis diagnose(const Workspace& workspace);

}  // namespace harl
