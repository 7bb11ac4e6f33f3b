// MPI-IO on three ranks. Rank 0 prints what all have seen.
#include <mpi.h>
#include <stdio.h>

enum { kRows = 64, kWidth = 75, kCount = kRows * kWidth };

static int rank;
static int ranks;
static int mine[kCount];
static int seen[kCount];

static MPI_File open_file(const char* name, int more) {
  MPI_Info info;
  MPI_Info_create(&info);
  MPI_Info_set(info, "romio_ds_write", "enable");
  MPI_File file;
  MPI_File_open(MPI_COMM_WORLD, name, MPI_MODE_CREATE | MPI_MODE_RDWR | more, info, &file);
  MPI_Info_free(&info);
  return file;
}

static void view_columns(MPI_File file, int owner) {
  MPI_Datatype columns;
  MPI_Type_vector(kRows, kWidth, kWidth * ranks, MPI_INT, &columns);
  MPI_Type_commit(&columns);
  MPI_File_set_view(file, owner * kWidth * 4, MPI_INT, columns, "native", MPI_INFO_NULL);
  MPI_Type_free(&columns);
}

static void settle(MPI_File file) {
  MPI_File_sync(file);
  MPI_Barrier(MPI_COMM_WORLD);
  MPI_File_sync(file);
}

static void report(const char* name, MPI_File file) {
  MPI_Offset size = 0;
  MPI_File_get_size(file, &size);
  long long sums[2] = {size, 0};
  for (int i = 0; i < kCount; ++i) sums[1] += (long long)seen[i] * (i + rank);
  MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_LONG_LONG, MPI_SUM, MPI_COMM_WORLD);
  if (rank == 0) printf("%s: sizes %lld, sum %lld\n", name, sums[0], sums[1]);
  MPI_File_close(&file);
}

static void strided(const char* name, int collective) {
  MPI_File file = open_file(name, 0);
  view_columns(file, rank);
  (collective ? MPI_File_write_all : MPI_File_write)(file, mine, kCount, MPI_INT,
                                                     MPI_STATUS_IGNORE);
  settle(file);
  view_columns(file, (rank + 1) % ranks);
  (collective ? MPI_File_read_all : MPI_File_read)(file, seen, kCount, MPI_INT, MPI_STATUS_IGNORE);
  report(name, file);
}

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  MPI_File_set_errhandler(MPI_FILE_NULL, MPI_ERRORS_ARE_FATAL);
  for (int i = 0; i < kCount; ++i) mine[i] = rank * kCount + i;
  strided("sieved", 0);
  strided("collective", 1);

  MPI_File file = open_file("nonblocking", 0);
  MPI_Request request;
  MPI_File_iwrite_at(file, rank * sizeof mine, mine, kCount, MPI_INT, &request);
  MPI_Wait(&request, MPI_STATUS_IGNORE);
  settle(file);
  MPI_File_iread_at(file, (rank + 1) % ranks * sizeof mine, seen, kCount, MPI_INT, &request);
  MPI_Wait(&request, MPI_STATUS_IGNORE);
  report("nonblocking", file);

  // The order is free, so all ranks write the same record.
  file = open_file("shared", 0);
  MPI_Bcast(seen, kCount, MPI_INT, 0, MPI_COMM_WORLD);
  for (int i = 0; i < 10; ++i) MPI_File_write_shared(file, seen, 333, MPI_INT, MPI_STATUS_IGNORE);
  MPI_Barrier(MPI_COMM_WORLD);
  MPI_File_write_ordered(file, mine, 500, MPI_INT, MPI_STATUS_IGNORE);
  settle(file);
  report("shared", file);

  file = open_file("deleted", MPI_MODE_DELETE_ON_CLOSE);
  MPI_File_set_size(file, 12345);
  settle(file);
  report("deleted", file);
  MPI_Finalize();
}
