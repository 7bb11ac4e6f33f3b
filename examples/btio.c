// Output in the manner of NAS BTIO: a cubic grid, cut into cells that are dealt out diagonally,
// is appended to one file after each time step. Then it is read back, and every value checked.
// A plain MPI-IO program: it knows nothing of HARL.
//
//   mpicc -O2 btio.c -o btio
//   mpirun -n 4 ./btio FILE [--write] [--read] [--collective] [--grid N] [--steps N]
//
// The number of ranks is a square, whose root divides the grid. The file is the same for any.
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { kFields = 5, kGhosts = 2, kMostCuts = 32, kLargestGrid = 256 };

static const char* path;
static int collective;
static int grid = 64;
static int steps = 8;
static int rank;
static int cuts = 1;  // along each axis; a rank has one cell in each layer
static int side;      // of a cell
static int padded;    // with its ghost points

static void check(int code) {
  if (code == MPI_SUCCESS) return;
  char message[MPI_MAX_ERROR_STRING];
  int length = 0;
  MPI_Error_string(code, message, &length);
  fprintf(stderr, "btio: %s: %s\n", path, message);
  MPI_Abort(MPI_COMM_WORLD, 1);
}

static void corner_of(int cell, int corner[3]) {
  corner[0] = cell * side;
  corner[1] = (rank / cuts + cuts - cell) % cuts * side;
  corner[2] = (rank + cell) % cuts * side;
}

// The rank's cells as they lie in the file, or in memory among their ghost points.
static MPI_Datatype cells_type(int in_file) {
  MPI_Datatype point;
  MPI_Datatype cells[kMostCuts];
  MPI_Aint offsets[kMostCuts];
  int ones[kMostCuts];
  MPI_Type_contiguous(kFields, MPI_DOUBLE, &point);
  const int whole = in_file ? grid : padded;
  const MPI_Aint bytes = (MPI_Aint)sizeof(double) * kFields * whole * whole * whole;
  for (int cell = 0; cell < cuts; ++cell) {
    int corner[3] = {kGhosts, kGhosts, kGhosts};
    if (in_file) corner_of(cell, corner);
    MPI_Type_create_subarray(3, (int[]){whole, whole, whole}, (int[]){side, side, side}, corner,
                             MPI_ORDER_C, point, &cells[cell]);
    offsets[cell] = in_file ? 0 : cell * bytes;
    ones[cell] = 1;
  }
  MPI_Datatype all;
  MPI_Type_create_struct(cuts, ones, offsets, cells, &all);
  MPI_Type_commit(&all);
  for (int cell = 0; cell < cuts; ++cell) MPI_Type_free(&cells[cell]);
  MPI_Type_free(&point);
  return all;
}

// Sets the values of a step, or else counts those that are wrong.
static long visit(double* values, int step, int set) {
  long wrong = 0;
  for (int cell = 0; cell < cuts; ++cell) {
    int corner[3];
    corner_of(cell, corner);
    for (long z = 0; z < side; ++z) {
      for (long y = 0; y < side; ++y) {
        const long row = ((long)step * grid + corner[0] + z) * grid + corner[1] + y;
        const long line = ((long)cell * padded + kGhosts + z) * padded + kGhosts + y;
        double* at = values + (line * padded + kGhosts) * kFields;
        for (long i = 0; i < (long)side * kFields; ++i) {
          const double value = (double)((row * grid + corner[2]) * kFields + i + 1) / 3;
          if (set) at[i] = value;
          wrong += at[i] != value;
        }
      }
    }
  }
  return wrong;
}

// Prints the seconds from the first open to the last close. Returns how many values were wrong.
static long phase(double* values, int writing) {
  MPI_Datatype in_file = cells_type(1);
  MPI_Datatype in_memory = cells_type(0);
  MPI_Barrier(MPI_COMM_WORLD);
  const double start = MPI_Wtime();

  MPI_File file;
  long wrong = 0;
  const int mode = writing ? MPI_MODE_CREATE | MPI_MODE_WRONLY : MPI_MODE_RDONLY;
  check(MPI_File_open(MPI_COMM_WORLD, path, mode, MPI_INFO_NULL, &file));
  check(MPI_File_set_view(file, 0, MPI_DOUBLE, in_file, "native", MPI_INFO_NULL));
  for (int step = 0; step < steps; ++step) {
    const MPI_Offset offset = (MPI_Offset)step * cuts * side * side * side * kFields;
    visit(values, writing ? step : steps, 1);
    if (writing) {
      check((collective ? MPI_File_write_at_all : MPI_File_write_at)(file, offset, values, 1,
                                                                     in_memory, MPI_STATUS_IGNORE));
    } else {
      check((collective ? MPI_File_read_at_all : MPI_File_read_at)(file, offset, values, 1,
                                                                   in_memory, MPI_STATUS_IGNORE));
      wrong += visit(values, step, 0);
    }
  }
  if (writing) check(MPI_File_sync(file));
  check(MPI_File_close(&file));

  double seconds = MPI_Wtime() - start;
  MPI_Allreduce(MPI_IN_PLACE, &seconds, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  MPI_Allreduce(MPI_IN_PLACE, &wrong, 1, MPI_LONG, MPI_SUM, MPI_COMM_WORLD);
  if (rank == 0 && wrong > 0) fprintf(stderr, "btio: %s has %ld wrong values\n", path, wrong);
  if (rank == 0 && wrong == 0) {
    printf("%s %.6f s %lld bytes\n", writing ? "write" : "read", seconds,
           8LL * kFields * grid * grid * grid * steps);
  }
  MPI_Type_free(&in_file);
  MPI_Type_free(&in_memory);
  return wrong;
}

int main(int argc, char** argv) {
  int ranks = 0;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  while (cuts * cuts < ranks && cuts < kMostCuts) ++cuts;
  int writing = 0;
  int reading = 0;
  int understood = cuts * cuts == ranks;
  for (int i = 1; i < argc; ++i) {
    const char* word = argv[i];
    if (word[0] != '-' && path == NULL) {
      path = word;
    } else if (strcmp(word, "--grid") == 0 && i + 1 < argc) {
      grid = atoi(argv[++i]);
    } else if (strcmp(word, "--steps") == 0 && i + 1 < argc) {
      steps = atoi(argv[++i]);
    } else if (strcmp(word, "--collective") == 0) {
      collective = 1;
    } else if (strcmp(word, "--write") == 0) {
      writing = 1;
    } else if (strcmp(word, "--read") == 0) {
      reading = 1;
    } else {
      understood = 0;
    }
  }
  if (!understood || path == NULL || steps < 1 || grid < 1 || grid > kLargestGrid ||
      grid % cuts != 0) {
    if (rank == 0) {
      fputs(
          "usage: btio FILE [--write] [--read] [--collective] [--grid N] [--steps N]\n"
          "The number of ranks is a square, whose root divides the grid (at most 256).\n",
          stderr);
    }
    MPI_Finalize();
    return 2;
  }

  side = grid / cuts;
  padded = side + 2 * kGhosts;
  const int count = cuts * padded * padded * padded * kFields;
  double* values = calloc((size_t)count, sizeof *values);
  if (values == NULL) check(MPI_ERR_NO_MEM);
  if (writing || !reading) phase(values, 1);
  const long wrong = reading || !writing ? phase(values, 0) : 0;
  free(values);
  MPI_Finalize();
  return wrong > 0;
}
