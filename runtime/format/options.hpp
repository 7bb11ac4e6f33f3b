// A file's options, and the extended file handle that carries them.
#pragma once

#include <cstdint>
#include <vector>

namespace harl {

// What selects a file's I/O path.
struct Handle {
  std::uint32_t version = 1;              // rises with each change of layout or options
  std::uint32_t options = 0;              // one bit for each that is on
  std::vector<std::uint64_t> parameters;  // an option's index in 5 bits, then its value in 59
  friend bool operator==(const Handle&, const Handle&) = default;
};

// 0 turns an option off.
struct FileOptions {
  // Reads go through the node's buffer, which loads up to a segment of this size ahead.
  std::uint64_t segment = 0;
  // Below a threshold of at most this size, the file stays plain on the root's file system.
  std::uint64_t small_limit = 0;
  // 1: what is written in order is sent to the devices at once, since the program will sync it.
  std::uint64_t early_write_back = 0;
  // 1: the library chose to place it, and makes it plain again if its family proves no faster.
  std::uint64_t provisional = 0;
  // 1: reads that skip forward are read ahead, gaps and all, since the program reads those later.
  std::uint64_t read_through = 0;
  // 1: a read loads the blocks around it, since the program reads all of the file in some order.
  std::uint64_t read_around = 0;
  // 1: an MPI open for reading starts to load it, since the job goes on to read all of it.
  std::uint64_t read_at_open = 0;
  friend bool operator==(const FileOptions&, const FileOptions&) = default;
};

FileOptions options_of(const Handle& handle);

// Keeps the version, and any option that this HARL does not know.
Handle with_options(Handle handle, const FileOptions& options);

}  // namespace harl
