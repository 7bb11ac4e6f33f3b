// Files that stay plain while they are small.
#pragma once

#include "runtime/small/gauge.hpp"
#include "shim/core/descriptors.hpp"

namespace harl::shim {

// Whether the option is on and the file `fd`, at this size, is to stay plain.
bool stays_small(const Placement& placement, int fd, std::uint64_t size);

// After a placed file has been cut to `size`, or before: whether it is now to be a plain one.
bool belongs_back(PlacedFile& file, int fd, std::uint64_t size);

// Restores a file that belongs back. It stays placed if that cannot be done now.
void move_back_if_small(PlacedFile& file, int fd, std::uint64_t size);

// Before a write to a plain file that has the option: places it if the write outgrows the
// threshold and nothing else uses the file. Otherwise that waits for the last close.
void before_small_write(Description& description, const Call& call);

// When the last descriptor of a plain file that has the option is gone.
void after_small_close(Description& description);

// From now on, another process may share the descriptions that are open.
void note_sharing();
// The same for one that has come from another process.
void note_sharing(int fd);
std::uint64_t sharings();

}  // namespace harl::shim
