// mergerfs, a FUSE union of directories: the usual way to pool unlike disks.
#pragma once

#include "bench/testbed.hpp"

namespace harl::bench {

// Unmounted when it goes.
class Mergerfs {
 public:
  // Says once why not.
  static bool is_usable();

  // Makes the branches if they are missing.
  static Result<Mergerfs> mount(const Words& branches);

  [[nodiscard]] const std::string& path() const { return point_.path(); }

 private:
  Mergerfs(Scratch point, Process server) : point_(std::move(point)), server_(std::move(server)) {}

  Scratch point_;
  Process server_;  // last, so that it unmounts before the point is removed
};

}  // namespace harl::bench
