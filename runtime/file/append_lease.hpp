// Lets a process that appends in quick succession do without the record's lock.
//
// While no other node has the file open, the process may take a lease, which is a lock on another
// byte of the record. A node waits for that byte before its first change to the file. A thread ends
// the lease after 30 ms, so the wait is short even if the appender has gone idle.
// A kill ends it too.
#pragma once

#include <memory>

#include "runtime/file/file_state.hpp"

namespace harl {

class AppendLease {
 public:
  explicit AppendLease(FileState& state) : state_(state) {}

  // After an append, within the same locked(). Takes the lease if there have been many.
  void note_append();

  // Needs no lock.
  [[nodiscard]] bool may_be_held() const { return hint_.load(std::memory_order_relaxed); }

  // For one append; requires the control block's mutex. Keeps the lease from ending, and owns no
  // lock if it is over. Another node may hold the record's lock as it waits, so the caller must not
  // take that.
  std::unique_lock<std::mutex> hold();

  // As map.locate(), but quicker within the last append's stripe. Requires hold().
  Location locate(const PartMap& map, std::uint64_t offset) {
    if (offset - run_at_ >= run_.length) run_ = map.locate(run_at_ = offset);
    const std::uint64_t into = offset - run_at_;
    return {run_.device, run_.offset + into, run_.length - into, run_.head};
  }

  // Within FileState::with_user().
  void end();

 private:
  // Shared with the thread, which may outlive the file.
  struct Term {
    std::atomic<bool> over = false;  // set first, or a busy appender could keep the mutex for good
    std::mutex mutex;
    LockKeeper lock;

    void end();
  };

  static void* outwait(void* term);
  void take();

  FileState& state_;
  std::atomic<bool> hint_ = false;
  std::shared_ptr<Term> term_;  // the last one
  std::uint64_t counted_since_ = 0;
  std::uint64_t appends_ = 0;
  Location run_;
  std::uint64_t run_at_ = 0;
};

}  // namespace harl
