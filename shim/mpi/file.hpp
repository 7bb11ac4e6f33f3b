// An MPI file, reached through the descriptor that the MPI library has opened on it.
#pragma once

#include "shim/mpi/bridge.hpp"

namespace harl::mpi {

// Host::open.
int open_file(const Call& call, const char* name, bool writable, File** file);

}  // namespace harl::mpi
