// Reads a datatype back from the MPI library.
#pragma once

#include "shim/mpi/access.hpp"
#include "shim/mpi/adapter/library.hpp"

namespace harl::mpi {

// Nothing for a null type, or one that is not what the standard would make of its constructors.
std::optional<FlatType> flatten(MPI_Datatype type);

}  // namespace harl::mpi
