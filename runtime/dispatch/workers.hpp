// Puts a request's sub-requests in flight together.
#pragma once

#include <cstddef>

#include "runtime/base/function_ref.hpp"

namespace harl {

// Calls job(0) to job(count - 1), each on a thread of its own, and returns when all are done. The
// caller runs one itself, and any for which the system gives no thread. Threads are made on demand
// and end when idle. Takes no lock and, once the threads exist, allocates nothing.
void run_together(std::size_t count, FunctionRef<void(std::size_t)> job);

// Starts a detached thread for the library's own work: it takes no signal meant for the program.
bool start_thread(void* (*body)(void*), void* argument);

// From now on start_thread() fails, and all work is done by the threads that ask for it.
void forbid_threads();

// A forked child has none of its parent's threads.
void forget_workers();

}  // namespace harl
