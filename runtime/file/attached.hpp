// The placed files that this process has attached, so that its descriptors share one object for
// each.
#pragma once

#include "runtime/file/placed_file.hpp"

namespace harl {

// Makes attach() give this object for that pointer, for as long as someone holds it.
void remember(const std::shared_ptr<PlacedFile>& file, const FileKey& key);

// Null if there is none.
std::shared_ptr<PlacedFile> recall(const Id& file, const FileKey& key);

void for_each_attached(FunctionRef<void(PlacedFile&)> visit);

// In a process whose memory is a copy of another's, and which is to leave that one's files alone.
void forget_attached();

}  // namespace harl
