// How much of a workspace's SSD capacity is booked by one user's placed files, or by the copies.
#pragma once

#include "runtime/device/caches.hpp"
#include "runtime/device/folder.hpp"

namespace harl {

class Ledger {
 public:
  // A process that is stopped, as by a debugger or a batch system, keeps its locks. Work that can
  // be left undone waits only `briefly`, and then gets EAGAIN.
  enum class Wait : bool { for_good, briefly };

  // Locked, on every node, until the object goes. `folder` is on the workspace's first SSD.
  static Result<Ledger> open(const Folder& folder, const Id& workspace,
                             Wait wait = Wait::for_good) {
    return open(folder, ledger_name(workspace), wait);
  }
  static Result<Ledger> open(const Folder& folder, const std::string& name, Wait wait);

  [[nodiscard]] std::uint64_t booked() const { return booked_; }
  // Both write the new sum at once, without syncing it.
  Status set(std::uint64_t booked);
  Status give_back(std::uint64_t bytes) { return set(booked_ - std::min(booked_, bytes)); }

  // Lets others at the ledger while the caller writes what it has booked. Only the destructor may
  // follow. The second waits until all such writers have ended.
  Status keep_while_writing();
  Status await_writers();

 private:
  Ledger() = default;
  Status lock(short type, std::uint64_t byte);

  UniqueFd fd_;
  PromptUnlock unlock_;
  Wait wait_ = Wait::for_good;
  bool shared_ = false;
  std::string path_;
  std::uint64_t booked_ = 0;
};

}  // namespace harl
