// Keeps the pointer and the record truthful about whether the file is being written.
//
// Before a node's first write, both get a new generation, which outdates every copy of the pointer.
// When the last writer has gone, both get the size, so that stat needs the pointer alone.
#pragma once

#include "runtime/file/lifetime.hpp"

namespace harl {

// Whether the last file that this process wrote stayed within its first stripe, and was not synced.
// Such files come in crowds, so the next one starts narrow.
inline constinit std::atomic<bool> last_file_was_small = false;

class Activity {
 public:
  Activity(FileState& state, Backing& backing, Space& space, Size& size, Lifetime& lifetime,
           bool remote_pointer)
      : state_(state),
        backing_(backing),
        space_(space),
        size_(size),
        lifetime_(lifetime),
        remote_pointer_(remote_pointer) {}

  // Before any change of the data. Counts this process as a writer until end(). Only an owner may.
  Status begin(int fd);
  [[nodiscard]] bool has_begun() const {
    return counted_.load() && state_.control().writing.load();
  }

  // This process has stopped writing, or is the node's `last` user. Brings the file to rest if no
  // one writes it and no other node has it open; otherwise a later user does.
  Status end(int fd, bool last);

  // Gives a version 1 pointer the present format, with the mtime that it has shown so far.
  Status upgrade(int fd, const timespec& modified);

  // Has the kernel clear set-ID bits, exactly as it would for a write by this process.
  Status clear_set_id(int fd);

 private:
  Status begin_locked(int fd);
  Status rest(int fd, bool wrote, const timespec* modified);
  Status rewrite(const LogicalFile& file, const Pointer& pointer);

  FileState& state_;
  Backing& backing_;
  Space& space_;
  Size& size_;
  Lifetime& lifetime_;
  const bool remote_pointer_;
  std::atomic<bool> counted_ = false;  // as a writer, on the roster
};

}  // namespace harl
