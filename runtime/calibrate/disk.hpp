// Which directories lie on the same hardware.
#pragma once

#include <string>

#include "runtime/base/result.hpp"

namespace harl {

struct Disk {
  std::string name;  // equal for directories of one file system, or of one disk's partitions
  // False for network and FUSE file systems, whose directories may well be on different servers.
  bool local = false;
};

Result<Disk> disk_of(const std::string& directory);

}  // namespace harl
