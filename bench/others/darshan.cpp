#include "bench/others/darshan.hpp"

#include <unistd.h>

#include "bench/rows/row.hpp"

namespace harl::bench {

std::optional<Words> darshan_preload(const std::string& log) {
  if (const auto tool = find_program("darshan-config")) {
    for (const char* folder : {"/lib", "/lib64"}) {
      const std::string library = parent_of(parent_of(*tool)) + folder + "/libdarshan.so";
      if (access(library.c_str(), R_OK) != 0) continue;
      // By default it stops tracing at a few MiB, which would make it look cheap.
      return Words{"LD_PRELOAD=" + library, "DARSHAN_ENABLE_NONMPI=1", "DXT_ENABLE_IO_TRACE=1",
                   "DARSHAN_MODMEM=1024", "DARSHAN_LOGFILE=" + log};
    }
  }
  skip("Darshan", "no `darshan-config` with a libdarshan.so beside it is in PATH");
  return std::nullopt;
}

}  // namespace harl::bench
