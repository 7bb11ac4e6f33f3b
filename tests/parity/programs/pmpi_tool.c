// Another PMPI tool, which must still see the program's calls.
#include <mpi.h>
#include <stdio.h>

static int opens;

int MPI_File_open(MPI_Comm group, const char* name, int mode, MPI_Info info, MPI_File* file) {
  ++opens;
  return PMPI_File_open(group, name, mode, info, file);
}

int MPI_Finalize(void) {
  int rank = 0;
  PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank == 0) printf("the tool saw %d opens\n", opens);
  return PMPI_Finalize();
}
