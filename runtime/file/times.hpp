// A placed file's times. They are the pointer's own, so programs without the library see them too.
#pragma once

#include "runtime/file/size.hpp"

namespace harl {

// What stat shows of a placed file that the pointer's inode does not.
struct Attributes {
  std::uint64_t size = 0;
  std::uint64_t blocks = 0;
  timespec modified = {};
  timespec changed = {};
};

class Times {
 public:
  Times(FileState& state, Backing& backing, Size& size, bool remote_pointer)
      : state_(state), backing_(backing), size_(size), remote_pointer_(remote_pointer) {}

  // Before a write. Sets the mtime once in each of the kernel's ticks, as the kernel does. On a
  // network file system it is once a second for a node, and flush() makes up for the rest.
  void note_write(int fd, std::uint64_t now);  // tick_ns()
  void flush(int fd);

  // For a read. The first after a write reads the pointer too, so that the kernel sets the atime if
  // the mount says so. That is not worth a request to a file server. Needs no Section.
  void note_read(int fd);

  // After the program has set the pointer's times.
  Status were_set(int fd);

  // For a damaged file, the size is the last that was recorded.
  Result<Attributes> attributes(int fd);

  // For a copy of a version 1 pointer: whether the data has been written since the copy was made.
  bool written_after(const struct stat& copy);

 private:
  FileState& state_;
  Backing& backing_;
  Size& size_;
  const bool remote_pointer_;
  std::atomic<bool> atime_due_ = !remote_pointer_;
};

}  // namespace harl
