// An MPI file, reached through the descriptor that the MPI library has opened on it.
#pragma once

#include "shim/mpi/bridge.hpp"

namespace harl::mpi {

// Host::open, Host::open_again and Host::expect_reading.
Opened open_file(const Call& call, const char* name);
File* open_again(const char* path, bool writable);
void expect_reading(const char* name);

}  // namespace harl::mpi
