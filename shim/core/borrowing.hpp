// A child of vfork, which borrows its parent's memory but has descriptors of its own.
//
// All that the library knows in that memory is about the parent. So the child's calls pass through,
// and whatever it needs of the library is done by a helper, which is a true fork of the child.
#pragma once

#include <csignal>

#include "shim/core/by_path.hpp"

namespace harl::shim {

// False if it is better to fork the child. Requires that role() is not `off`.
bool may_lend_memory();

// The parent begins a loan just before the system call, and ends it when it runs again. The child
// takes it first of all.
class Loan {
 public:
  void begin();
  void take();
  void end();

 private:
  sigset_t signals_ = {};
};

bool borrows_memory();

// A child that borrows memory cannot be served a placed file, so this restores the target. -1 and
// errno if that fails. In any other process it does nothing.
int restore_for_borrower(const Target& target, Route route = Route::handed_over);

// For such a child: whether a descriptor that survives exec may be a placed file's.
bool borrower_keeps_placed_file();

// Runs `work` in a helper, which has the child's descriptors and knows of no open file yet. The
// child gets a copy of each descriptor that is given to `send`. Returns the error number that
// `work` does, or 0.
using SendDescriptor = FunctionRef<void(int fd)>;
int run_in_helper(FunctionRef<int(SendDescriptor send)> work);

}  // namespace harl::shim
