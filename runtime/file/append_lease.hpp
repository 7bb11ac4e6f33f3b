// Lets a process that appends in quick succession do without the record's lock.
//
// While no other node has the file open, the process may take a lease, which is a lock on another
// byte of the record. A node waits for that byte before its first change to the file. A thread ends
// the lease after a hundredth of a second, so the wait is short even if the appender has gone idle.
// A kill ends it too.
#pragma once

#include <memory>

#include "runtime/file/file_state.hpp"

namespace harl {

// Thread-safe. Every call requires the control block's mutex, except where it says otherwise.
class AppendLease {
 public:
  explicit AppendLease(FileState& state) : state_(state) {}
  ~AppendLease() { end(); }
  AppendLease(const AppendLease&) = delete;
  AppendLease& operator=(const AppendLease&) = delete;

  // After an append, within the same locked(). Takes the lease if there have been many.
  void note_append();

  // A hint, which needs no lock.
  [[nodiscard]] bool may_be_held() const { return hint_.load(std::memory_order_relaxed); }

  // Runs `body` unless the lease is over, and keeps it from ending meanwhile. Another node may hold
  // the record's lock as it waits, so `body` must not take that.
  void while_held(FunctionRef<void()> body);

  // Needs no lock.
  void end();

 private:
  struct Term;
  static void* outwait(void* term);
  void take();

  FileState& state_;
  std::atomic<bool> hint_ = false;
  std::uint64_t counted_since_ = 0;
  std::uint32_t appends_ = 0;
  std::mutex mutex_;  // guards the pointer below
  std::shared_ptr<Term> term_;
};

}  // namespace harl
