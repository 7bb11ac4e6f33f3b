// Finds out, around MPI_Init, whether every rank has the library (docs/reference/mpi-io.md).
#pragma once

namespace harl::mpi {

// Call these around MPI_Init, outside a Section. Only the first call of each that meets an MPI of a
// known ABI does anything. The second ends the process if the job could get wrong bytes.
void before_init();
void after_init();

// Whether every rank of MPI_COMM_WORLD is known to have the library and its adapter, and so will
// join a collective call that the adapter makes. All ranks get the same answer.
bool all_ranks_have_adapter();

}  // namespace harl::mpi
