// libharl.so exports the same functions on every system, though glibc 2.28 to 2.42 lack some of
// them. This gives the wrappers something to call in their place.
#pragma once

#include "runtime/base/function_ref.hpp"
#include "shim/core/libc.hpp"

namespace harl::shim {

// Whether the program's glibc is older than version 2.`minor`.
bool libc_is_before(int minor);

// The definition that a wrapper stands in front of, or our own if no library has one.
void* find_next(Symbol symbol, const char* name);

// Whether looking for the function may fail. Only the program calls these, so none is looked up
// before it is called.
bool may_be_missing(Symbol symbol);

// Calls `spawn` with another working directory, which the program's threads do not see. Returns its
// result, or an error number.
int spawn_in(const char* directory, FunctionRef<int()> spawn);

}  // namespace harl::shim
