#pragma once

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>

#include <unordered_map>

#include "bench/emulator/queue.hpp"
#include "runtime/base/files.hpp"

namespace harl::bench {

// The session's user data. Only the thread that receives requests touches it.
struct Volume {
  // A descriptor, not a path, so that a node outlives its names and hard links share one.
  struct Node {
    UniqueFd fd;
    std::uint64_t lookups = 0;
  };

  UniqueFd root;
  std::unordered_map<fuse_ino_t, Node> nodes;  // by the backing inode number
  Queue* queue = nullptr;
};

// Locks are left out, which makes the kernel keep them.
fuse_lowlevel_ops volume_operations();

}  // namespace harl::bench
