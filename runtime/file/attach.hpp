// From a pointer to its PlacedFile.
#pragma once

#include "runtime/file/attached.hpp"

namespace harl {

// A caller who does nothing to the data outside the state's lock needs no lock for its node.
enum class Use : std::uint8_t { any, under_state_lock };

// Null for a plain file. The descriptors of a process share one object.
Result<std::shared_ptr<PlacedFile>> attach(int fd);
Result<std::shared_ptr<PlacedFile>> attach(const LogicalFile& logical, Use use = Use::any);

// An object of its own, as another process would get. `pointer` has been read from the file.
Result<std::shared_ptr<PlacedFile>> attach_anew(const LogicalFile& logical, const Pointer& pointer);

// By its record alone, as for data whose pointer is lost. It counts as another node.
Result<std::shared_ptr<PlacedFile>> attach_unnamed(const Id& file, const Folder& home,
                                                   Surroundings surroundings);

// Records the pointer's present path, by which `harl restore --all` and fsck find it.
void follow_rename(PlacedFile& file, const LogicalFile& logical);

// Calls act(file) as one use of it, and again for as long as the file moves under it. Does nothing
// once the file is plain.
Status with_placed(int fd, FunctionRef<Status(PlacedFile&)> act);
Status with_placed(const LogicalFile& logical, FunctionRef<Status(PlacedFile&)> act,
                   Use use = Use::any);

}  // namespace harl
