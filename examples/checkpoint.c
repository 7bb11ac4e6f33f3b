// Writes a checkpoint that all ranks share, reads it back, and checks every byte.
// A plain MPI-IO program: it knows nothing of HARL.
//
//   mpicc -O2 checkpoint.c -o checkpoint
//   mpirun -n 4 ./checkpoint FILE
#include <mpi.h>
#include <stdio.h>

#include "checkpoint_cells.h"

enum { kFields = 64 };

static Block block;
static const char* path;
static int rank;
static int ranks;

static void check(int code) {
  if (code == MPI_SUCCESS) return;
  char message[MPI_MAX_ERROR_STRING];
  int length = 0;
  MPI_Error_string(code, message, &length);
  fprintf(stderr, "checkpoint: %s: %s\n", path, message);
  MPI_Abort(MPI_COMM_WORLD, 1);
}

static void save(void) {
  MPI_File file;
  check(
      MPI_File_open(MPI_COMM_WORLD, path, MPI_MODE_CREATE | MPI_MODE_WRONLY, MPI_INFO_NULL, &file));
  for (int field = 0; field < kFields; ++field) {
    const MPI_Offset offset = offset_of_block(field, rank, ranks);
    fill_block(&block, offset);
    check(MPI_File_write_at(file, offset, block.cells, kCellsPerBlock, MPI_DOUBLE,
                            MPI_STATUS_IGNORE));
  }
  check(MPI_File_sync(file));
  check(MPI_File_close(&file));
}

// Each rank reads what its neighbour wrote. Returns how many cells were wrong.
static long restart(void) {
  MPI_File file;
  long wrong = 0;
  check(MPI_File_open(MPI_COMM_WORLD, path, MPI_MODE_RDONLY, MPI_INFO_NULL, &file));
  for (int field = 0; field < kFields; ++field) {
    const MPI_Offset offset = offset_of_block(field, (rank + 1) % ranks, ranks);
    check(
        MPI_File_read_at(file, offset, block.cells, kCellsPerBlock, MPI_DOUBLE, MPI_STATUS_IGNORE));
    wrong += count_wrong_cells(&block, offset);
  }
  check(MPI_File_close(&file));
  return wrong;
}

static double time_together(void) {
  MPI_Barrier(MPI_COMM_WORLD);
  return MPI_Wtime();
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  path = argc > 1 ? argv[1] : "checkpoint.dat";

  const double start = time_together();
  save();
  const double saved = time_together();
  long wrong = restart();
  const double end = time_together();

  MPI_Allreduce(MPI_IN_PLACE, &wrong, 1, MPI_LONG, MPI_SUM, MPI_COMM_WORLD);
  if (rank == 0 && wrong > 0) fprintf(stderr, "checkpoint: %s has %ld wrong cells\n", path, wrong);
  if (rank == 0 && wrong == 0) {
    printf("%zu MiB verified; write %.2f s, read %.2f s, I/O time %.3f s\n",
           sizeof block * kFields * (size_t)ranks >> 20, saved - start, end - saved, end - start);
  }
  MPI_Finalize();
  return wrong > 0;
}
