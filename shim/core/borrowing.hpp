// A child of vfork, which borrows its parent's memory but has descriptors of its own.
//
// All that the library knows in that memory is about the parent. So the memory is lent only while
// the child would inherit nothing that needs the library, and the child's calls pass through.
#pragma once

#include <csignal>

#include "shim/core/by_path.hpp"

namespace harl::shim {

// False if the child has to be forked instead. Requires that role() is not `off`.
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

}  // namespace harl::shim
