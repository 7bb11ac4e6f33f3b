// What the ranks of an MPI_File_open settle among themselves.
#pragma once

#include <array>

#include "shim/mpi/adapter/library.hpp"

namespace harl::mpi {

// False for a communicator that is null.
bool is_first_rank(MPI_Comm communicator);

// Whether every process of the communicator will join the adapter's collective calls. It sends no
// message, and all of them get the same answer. False for a communicator that is not valid.
bool can_agree(MPI_Comm communicator);

// Waits as MPI_Wait does, but lets other processes run. MPICH would spin, and where ranks share a
// core, each step of a collective call would then take a turn of the scheduler.
void wait_politely(MPI_Request request);

// For each question, whether any rank says yes. Collective; requires can_agree().
template <std::size_t N>
std::array<bool, N> any_rank(MPI_Comm communicator, std::array<bool, N> answers) {
  int size = 1;
  LIBRARY(Comm_size)(communicator, &size);
  if (size == 1) return answers;
  MPI_Request request = MPI_REQUEST_NULL;
  LIBRARY(Iallreduce)
  (MPI_IN_PLACE, answers.data(), int{N}, MPI_C_BOOL, MPI_LOR, communicator, &request);
  wait_politely(request);
  return answers;
}

}  // namespace harl::mpi
