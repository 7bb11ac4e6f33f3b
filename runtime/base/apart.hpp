#pragma once

#include <functional>

// libc's clone by its other name. ThreadSanitizer takes any call of the first for a fork.
extern "C" int __clone(int (*body)(void*), void* stack, int flags, void* argument, ...);

namespace harl {

// Runs `work` in a process that shares our memory but has its own copy of the descriptor table and
// of the signal actions, while this thread waits. The program gets no SIGCHLD for it and its wait()
// does not see it. Needs a Section. False if the process could not be made.
bool run_apart(const std::function<void()>& work);

}  // namespace harl
