// The ways to mend a store. Each says in a few words what it did.
#pragma once

#include "runtime/check/inventory.hpp"

namespace harl::repair {

using Done = Result<std::string>;

// Unless someone has the file open, or has come to name it again.
Status discard(const Pointer& pointer, const Workspace& workspace);

// For pieces without a readable record.
Status discard(const Id& file, const Stored& stored);

// Finishes or undoes what a killed process began on the file at `path`.
Done settle(const std::string& path);

// Rewrites a record from `contents`, which come from its copy or from what is left of it.
Done rebuild_record(const Folder& home, const Stored& stored, RecordFile::Contents contents);

// Over a damaged pointer, whose bytes are kept in lost+found.
Done rewrite_pointer(const Pointer& pointer, const std::string& path, const Workspace& workspace);

// At the last known path. In lost+found if that is taken or outside the roots, or if a kill makes
// it doubtful that the data belongs there.
Done resurrect(const Pointer& pointer, const Workspace& workspace);

// Writes the record's copy afresh, in `folder`.
Done copy_record(const Pointer& pointer, const Folder& folder, const Workspace& workspace);

// Removes what a killed spill left on either side of the cut.
Done tidy_spill(const Pointer& pointer, const Workspace& workspace);

// Gives the pieces the permissions of the file at `path`.
Done follow_permissions(const std::string& path);

// Gives the file at `path`, a stray copy of a pointer, data of its own.
Done separate(const std::string& path);

// Makes the pointer at `path` an owner of its data.
Done adopt(const std::string& path);

// Puts zeros where data has been lost.
Done accept_loss(const Pointer& pointer, const Workspace& workspace);

Result<std::shared_ptr<PlacedFile>> open_by_record(const Pointer& pointer,
                                                   const Workspace& workspace);

}  // namespace harl::repair
