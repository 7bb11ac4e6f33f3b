// Leads code to the wrappers when it asks the loader for libc's own functions: through a handle, or
// by being loaded with RTLD_DEEPBIND.
#pragma once

#include "runtime/base/function_ref.hpp"

namespace harl::shim {

// Before a library is loaded with RTLD_DEEPBIND. It will search libc ahead of the preloads, so this
// points libc's symbols at the wrappers. What is bound already stays as it is.
void serve_deep_binding();

// Before code is loaded that brings a libc of its own.
void give_up_on_foreign_libc();

// Whether a wrapper's call goes on to glibc, and not to another library that wraps the function.
bool has_glibc_next(const char* name);

// What dlsym(handle, name) must give the code at `caller`; null if the loader's answer is right.
// `ask_loader` gives that answer, and is called only if it does not depend on the caller.
void* corrected_symbol(void* handle, const char* name, const void* caller,
                       FunctionRef<void*()> ask_loader);

}  // namespace harl::shim
