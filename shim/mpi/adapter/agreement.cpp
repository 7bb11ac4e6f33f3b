#include "shim/mpi/adapter/agreement.hpp"

#include <sched.h>

namespace harl::mpi {
namespace {

bool is_null(MPI_Comm communicator) {
  return communicator == MPI_COMM_NULL || communicator == MPI_Comm{};
}

// Processes that were spawned or connected have had a roll call of their own.
bool is_within_world(MPI_Comm communicator) {
  int relation = MPI_UNEQUAL;
  LIBRARY(Comm_compare)(communicator, MPI_COMM_WORLD, &relation);
  if (relation != MPI_UNEQUAL) return true;
  MPI_Group members = MPI_GROUP_NULL;
  MPI_Group world = MPI_GROUP_NULL;
  MPI_Group strangers = MPI_GROUP_NULL;
  LIBRARY(Comm_group)(communicator, &members);
  LIBRARY(Comm_group)(MPI_COMM_WORLD, &world);
  LIBRARY(Group_difference)(members, world, &strangers);
  int count = 0;
  LIBRARY(Group_size)(strangers, &count);
  for (MPI_Group* group : {&members, &world, &strangers}) LIBRARY(Group_free)(group);
  return count == 0;
}

}  // namespace

void wait_politely(MPI_Request request) {
  int done = 0;
  while (LIBRARY(Test)(&request, &done, MPI_STATUS_IGNORE) == MPI_SUCCESS && done == 0)
    ::sched_yield();
}

bool is_first_rank(MPI_Comm communicator) {
  int rank = -1;
  if (!is_null(communicator)) LIBRARY(Comm_rank)(communicator, &rank);
  return rank == 0;
}

bool can_agree(MPI_Comm communicator) {
  if (is_null(communicator)) return false;
  int between_groups = 0;
  int size = 0;
  LIBRARY(Comm_test_inter)(communicator, &between_groups);
  LIBRARY(Comm_size)(communicator, &size);
  if (between_groups != 0) return false;
  if (size == 1) return true;
  int has_world = 0;  // a program may use sessions alone
  LIBRARY(Initialized)(&has_world);
  return host->all_ranks_have_adapter() && (has_world == 0 || is_within_world(communicator));
}

}  // namespace harl::mpi
