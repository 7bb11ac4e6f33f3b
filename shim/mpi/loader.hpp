// Finds the program's MPI library, and the adapter for it. Nothing here may run in a Section:
// it waits for the dynamic loader.
#pragma once

#include "shim/mpi/bridge.hpp"

namespace harl::mpi {

// The definition that the program would get without this library, or null.
void* next_definition(const char* name);

bool in_one_object(const void* a, const void* b);

// Null for an unknown MPI, or without its adapter.
Serve load_adapter();

}  // namespace harl::mpi
