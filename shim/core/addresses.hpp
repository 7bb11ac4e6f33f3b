// Asks the kernel about memory that the program has named. A call with a bad address must give
// EFAULT, where looking at it here would end the program. Both keep errno.
#pragma once

#include <cstddef>

namespace harl::shim {

bool is_readable(const void* address, std::size_t bytes);
bool is_writable(void* address, std::size_t bytes);

}  // namespace harl::shim
