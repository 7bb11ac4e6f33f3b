// The facts that a diagnosis rests on: every record, and every file that is or was a pointer.
#pragma once

#include "runtime/check/inventory.hpp"

namespace harl {

// A file id's record, as far as it can be read.
struct Recorded {
  std::optional<RecordFile::Contents> contents;  // from the record, or else from its copy
  std::optional<Error> damage;                   // why the record itself would not do
  bool in_use = false;
};

Recorded read_record(const Id& id, const Stored& stored);

// What is known of one file id.
struct Holding {
  Id id;
  Stored stored;
  Recorded record;
  std::vector<Sighting> pointers;  // the files that name it
  std::optional<Sighting> former;  // a file that the record calls its owner, whatever it holds now
};

struct Census {
  std::vector<Holding> holdings;    // this workspace's; others may share its devices
  std::vector<Sighting> strangers;  // pointers that are damaged or name none of those
};

Census take_census(const Workspace& workspace);

}  // namespace harl
