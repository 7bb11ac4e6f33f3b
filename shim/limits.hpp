// RLIMIT_FSIZE for placed files. The kernel cannot apply it, since it sees only the backing files.
#pragma once

#include <cstdint>

namespace harl::shim {

// The largest size that a placed file may get now.
std::uint64_t size_limit();

// The same without a system call each time. It may miss what another process has set, with prlimit,
// in this tick of the kernel's, which is tick_ns(). Needs a Section.
std::uint64_t recent_size_limit(std::uint64_t tick);

// After this process has set a limit by a route that passes no wrapper of limits.cpp.
void forget_size_limit();

}  // namespace harl::shim
