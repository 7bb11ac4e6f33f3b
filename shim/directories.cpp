// Changing the working directory, which changes what a relative name means.
#include <fts.h>
#include <unistd.h>

#include "shim/core/libc.hpp"
#include "shim/core/naming.hpp"

using namespace harl::shim;

namespace {

int moved(int outcome) {
  forget_working_directory();
  return outcome;
}

}  // namespace

HARL_EXPORT int chdir(const char* path) noexcept { return moved(REAL(chdir)(path)); }

HARL_EXPORT int fchdir(int fd) noexcept { return moved(REAL(fchdir)(fd)); }

// It goes back to where the walk began.
HARL_EXPORT int fts_close(FTS* tree) { return moved(REAL(fts_close)(tree)); }
