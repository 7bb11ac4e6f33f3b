// The process's `ulimit -f`.
#pragma once

#include <sys/resource.h>

#include <cstdint>

namespace harl {

// The largest file that may be written now. The library checks its own files against this, since
// passing it would raise SIGXFSZ in the program.
inline std::uint64_t file_size_limit() {
  rlimit limit{};
  return ::getrlimit(RLIMIT_FSIZE, &limit) == 0 ? limit.rlim_cur : RLIM_INFINITY;
}

}  // namespace harl
