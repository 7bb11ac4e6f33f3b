#pragma once

#include <memory>

#include "runtime/base/files.hpp"

namespace harl {

// Lets the ranks of a job, on any node, agree on who places a file. One of them holds the path
// alone while it does; everyone who has the file open as a plain one holds a share.
class Gate {
 public:
  Gate() = default;

  // `lock_file` is the workspace's. EAGAIN if someone else holds the path, and ENOLCK if there
  // are no locks.
  static Result<Gate> try_alone(const std::string& lock_file, std::string_view path);

  // Waits for whoever holds the path alone.
  static Result<Gate> share(const std::string& lock_file, std::string_view path);

  explicit operator bool() const { return alone_ || share_; }

  struct Share;

 private:
  struct Release {
    void operator()(Share* share) const;
  };

  LockKeeper alone_;
  std::unique_ptr<Share, Release> share_;
};

}  // namespace harl
