// A matrix stored by rows, of which each rank owns a tile of whole columns. Every byte is checked.
// A plain MPI-IO program: it knows nothing of HARL.
//
//   mpicc -O2 tiles.c -o tiles
//   mpirun -n 4 ./tiles FILE [--write] [--read] [--collective] [--rows N] [--columns N]
//
// With neither --write nor --read it does both. A cell has 8 bytes, so by default each of four
// ranks has 1,024 rows of 4 KiB. The file is the same for any number of ranks.
#include <mpi.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char* path;
static int collective;
static int rows = 1024;
static int columns = 2048;
static int rank;
static int ranks;

static void check(int code) {
  if (code == MPI_SUCCESS) return;
  char message[MPI_MAX_ERROR_STRING];
  int length = 0;
  MPI_Error_string(code, message, &length);
  fprintf(stderr, "tiles: %s: %s\n", path, message);
  MPI_Abort(MPI_COMM_WORLD, 1);
}

static int first_column(int owner) { return (int)((int64_t)columns * owner / ranks); }
static int width(void) { return first_column(rank + 1) - first_column(rank); }

static uint64_t value_of(int cell) {
  const int64_t index = (int64_t)(cell / width()) * columns + first_column(rank) + cell % width();
  return (uint64_t)(index + 1) * 0x9e3779b97f4a7c15U;
}

// Returns the seconds from the first rank's open to the last rank's close.
static double transfer(uint64_t* tile, int writing) {
  MPI_Datatype view;
  MPI_Type_create_subarray(2, (int[]){rows, columns}, (int[]){rows, width()},
                           (int[]){0, first_column(rank)}, MPI_ORDER_C, MPI_UINT64_T, &view);
  MPI_Type_commit(&view);
  MPI_Barrier(MPI_COMM_WORLD);
  const double start = MPI_Wtime();

  MPI_File file;
  const int mode = writing ? MPI_MODE_CREATE | MPI_MODE_WRONLY : MPI_MODE_RDONLY;
  check(MPI_File_open(MPI_COMM_WORLD, path, mode, MPI_INFO_NULL, &file));
  check(MPI_File_set_view(file, 0, MPI_UINT64_T, view, "native", MPI_INFO_NULL));
  if (writing) {
    check((collective ? MPI_File_write_all : MPI_File_write)(file, tile, rows * width(),
                                                             MPI_UINT64_T, MPI_STATUS_IGNORE));
    check(MPI_File_sync(file));
  } else {
    check((collective ? MPI_File_read_all : MPI_File_read)(file, tile, rows * width(), MPI_UINT64_T,
                                                           MPI_STATUS_IGNORE));
  }
  check(MPI_File_close(&file));

  double seconds = MPI_Wtime() - start;
  MPI_Allreduce(MPI_IN_PLACE, &seconds, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  MPI_Type_free(&view);
  return seconds;
}

static void report(const char* phase, double seconds) {
  if (rank == 0) printf("%s %.6f s %lld bytes\n", phase, seconds, 8LL * rows * columns);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  int writing = 0;
  int reading = 0;
  int understood = 1;
  for (int i = 1; i < argc; ++i) {
    if (strcmp(argv[i], "--write") == 0) {
      writing = 1;
    } else if (strcmp(argv[i], "--read") == 0) {
      reading = 1;
    } else if (strcmp(argv[i], "--collective") == 0) {
      collective = 1;
    } else if (strcmp(argv[i], "--rows") == 0 && i + 1 < argc) {
      rows = atoi(argv[++i]);
    } else if (strcmp(argv[i], "--columns") == 0 && i + 1 < argc) {
      columns = atoi(argv[++i]);
    } else if (argv[i][0] != '-' && path == NULL) {
      path = argv[i];
    } else {
      understood = 0;
    }
  }
  if (!understood || path == NULL || rows < 1 || columns < ranks || rows > INT32_MAX / columns) {
    if (rank == 0)
      fputs("usage: tiles FILE [--write] [--read] [--collective] [--rows N] [--columns N]\n",
            stderr);
    MPI_Finalize();
    return 2;
  }

  const int cells = rows * width();
  uint64_t* tile = malloc((size_t)cells * sizeof *tile);
  if (tile == NULL) check(MPI_ERR_NO_MEM);
  long wrong = 0;
  if (writing || !reading) {
    for (int cell = 0; cell < cells; ++cell) tile[cell] = value_of(cell);
    report("write", transfer(tile, 1));
  }
  if (reading || !writing) {
    memset(tile, 0, (size_t)cells * sizeof *tile);
    const double seconds = transfer(tile, 0);
    for (int cell = 0; cell < cells; ++cell) wrong += tile[cell] != value_of(cell);
    MPI_Allreduce(MPI_IN_PLACE, &wrong, 1, MPI_LONG, MPI_SUM, MPI_COMM_WORLD);
    if (wrong == 0) report("read", seconds);
    if (wrong > 0 && rank == 0) fprintf(stderr, "tiles: %s has %ld wrong cells\n", path, wrong);
  }
  free(tile);
  MPI_Finalize();
  return wrong > 0;
}
