// What a served list must get right besides its bytes. Runs on two ranks, with every file placed.
#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "check.h"

enum { kInts = 600, kBlock = 3 };

static int out[kInts];
static int in[2 * kInts];
static _Atomic int syncs;
static int errors;

int fsync(int fd) {
  ++syncs;
  return ((int (*)(int))dlsym(RTLD_NEXT, "fsync"))(fd);
}

static void count_error(MPI_File* file, int* code, ...) {
  (void)file;
  errors += *code != MPI_SUCCESS;
}

// The ranks take turns, kBlock ints each.
static void set_view(MPI_File file, const char* representation) {
  MPI_Datatype view;
  MPI_Type_create_subarray(1, (int[]){kBlock * ranks}, (int[]){kBlock}, (int[]){kBlock * rank},
                           MPI_ORDER_C, MPI_INT, &view);
  MPI_Type_commit(&view);
  OK(MPI_File_set_view(file, 0, MPI_INT, view, representation, MPI_INFO_NULL));
  MPI_Type_free(&view);
}

static MPI_File open_with(const char* name, int mode, MPI_Info hints) {
  MPI_File file;
  ++current_case;
  OK(MPI_File_open(MPI_COMM_WORLD, name, mode, hints, &file));
  set_view(file, "native");
  memset(in, 0, sizeof in);
  return file;
}

static MPI_File create(const char* name) {
  return open_with(name, MPI_MODE_CREATE | MPI_MODE_RDWR, MPI_INFO_NULL);
}

static void close_and_check(MPI_File file, const char* name) {
  OK(MPI_File_close(&file));
  MPI_Barrier(MPI_COMM_WORLD);
  const int fd = open(name, O_RDONLY);
  REQUIRE(read(fd, in, sizeof in) == sizeof in);
  for (int i = 0; i < 2 * kInts; ++i) REQUIRE(in[i] == i + 1);
  close(fd);
}

static int ints_in(const MPI_Status* status) {
  int count = 0;
  MPI_Get_count(status, MPI_INT, &count);
  return count;
}

static void end_of_file(void) {
  MPI_File file = create("end");
  MPI_Status status;
  MPI_Request request;
  OK(MPI_File_write_all(file, out, kInts, MPI_INT, &status));
  OK(MPI_File_read_at(file, 1, in, 2 * kInts, MPI_INT, &status));
  REQUIRE(ints_in(&status) == kInts - 1 && in[kInts - 2] == out[kInts - 1] && in[kInts - 1] == 0);
  OK(MPI_File_iread_all(file, in, kInts, MPI_INT, &request));
  OK(MPI_Wait(&request, &status));
  REQUIRE(ints_in(&status) == 0);
  syncs = 0;
  OK(MPI_File_sync(file));
  REQUIRE(syncs > 0);
  close_and_check(file, "end");
}

static void error_handlers(void) {
  MPI_File file = create("errors");
  MPI_Errhandler handler;
  MPI_File_create_errhandler(count_error, &handler);
  MPI_File_set_errhandler(file, handler);
  REQUIRE(MPI_File_write(file, out, -1, MPI_INT, MPI_STATUS_IGNORE) != MPI_SUCCESS && errors == 1);

  struct rlimit before;
  getrlimit(RLIMIT_FSIZE, &before);
  signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &(struct rlimit){1 << 20, before.rlim_max});
  int kind = 0;
  MPI_Error_class(MPI_File_write_at_all(file, 1 << 20, out, kInts, MPI_INT, MPI_STATUS_IGNORE),
                  &kind);
  setrlimit(RLIMIT_FSIZE, &before);
  REQUIRE(kind == MPI_ERR_IO && errors == 2);
  OK(MPI_File_write(file, out, kInts, MPI_INT, MPI_STATUS_IGNORE));
  close_and_check(file, "errors");

  file = open_with("errors", MPI_MODE_RDONLY, MPI_INFO_NULL);
  REQUIRE(MPI_File_write(file, out, kInts, MPI_INT, MPI_STATUS_IGNORE) != MPI_SUCCESS);
  syncs = 0;
  MPI_File_sync(file);
  REQUIRE(syncs > 0);
  close_and_check(file, "errors");
}

static void left_to_the_library(void) {
  MPI_File file = create("atomic");
  OK(MPI_File_write(file, out, 100, MPI_INT, MPI_STATUS_IGNORE));
  OK(MPI_File_set_atomicity(file, 1));
  OK(MPI_File_write(file, out + 100, 100, MPI_INT, MPI_STATUS_IGNORE));
  OK(MPI_File_set_atomicity(file, 0));
  OK(MPI_File_write_all(file, out + 200, kInts - 200, MPI_INT, MPI_STATUS_IGNORE));
  close_and_check(file, "atomic");

  file = create("shared");
  OK(MPI_File_set_view(file, 0, MPI_INT, MPI_INT, "native", MPI_INFO_NULL));
  for (int i = 0; i < kInts; ++i) in[i] = rank * kInts + i + 1;
  OK(MPI_File_write_ordered(file, in, kInts, MPI_INT, MPI_STATUS_IGNORE));
  close_and_check(file, "shared");

  file = create("external");
  set_view(file, "external32");
  for (int i = 0; i < kInts; ++i) in[i] = (int)__builtin_bswap32((unsigned)out[i]);
  OK(MPI_File_write(file, in, kInts, MPI_INT, MPI_STATUS_IGNORE));
  close_and_check(file, "external");
}

static void only_aggregators_open(void) {
  MPI_Info hints;
  MPI_Info_create(&hints);
  MPI_Info_set(hints, "romio_no_indep_rw", "true");
  MPI_File file = open_with("deferred", MPI_MODE_CREATE | MPI_MODE_WRONLY, hints);
  OK(MPI_File_write_all(file, out, kInts, MPI_INT, MPI_STATUS_IGNORE));
  close_and_check(file, "deferred");
}

static void turns_plain(void) {
  MPI_File file = create("mapped");
  OK(MPI_File_write_all(file, out, 100, MPI_INT, MPI_STATUS_IGNORE));
  if (rank == 0)
    REQUIRE(mmap(NULL, 4, PROT_READ, MAP_SHARED, open("mapped", O_RDONLY), 0) != MAP_FAILED);
  MPI_Barrier(MPI_COMM_WORLD);
  MPI_Request request;
  OK(MPI_File_iwrite_all(file, out + 100, 100, MPI_INT, &request));
  OK(MPI_Wait(&request, MPI_STATUS_IGNORE));
  OK(MPI_File_write_all(file, out + 200, kInts - 200, MPI_INT, MPI_STATUS_IGNORE));
  close_and_check(file, "mapped");
}

// Rank 0 sieves by hand, and slowly. Rank 1's list must not land between its read and its write.
static void waits_for_sieving(void) {
  MPI_File file = create("sieved");
  const int fd = open("sieved", O_RDWR);
  if (rank == 0) {
    REQUIRE(lockf(fd, F_LOCK, sizeof in) == 0);
    REQUIRE(pread(fd, in, sizeof in, 0) == 0);
  }
  MPI_Barrier(MPI_COMM_WORLD);
  if (rank == 0) {
    usleep(100000);
    for (int i = 0; i < kInts; ++i) in[out[i] - 1] = out[i];
    REQUIRE(pwrite(fd, in, sizeof in, 0) == sizeof in);
  } else {
    OK(MPI_File_write(file, out, kInts, MPI_INT, MPI_STATUS_IGNORE));
  }
  close(fd);
  close_and_check(file, "sieved");
}

// The lock that is in the way is the caller's own, so that rank cannot wait for it.
static void under_its_own_lock(void) {
  MPI_File file = create("locked");
  const int fd = open("locked", O_RDWR);
  if (rank == 0) REQUIRE(lockf(fd, F_LOCK, sizeof(int)) == 0);
  MPI_Status status;
  OK(MPI_File_write_all_begin(file, out, kInts, MPI_INT));
  OK(MPI_File_write_all_end(file, out, &status));
  REQUIRE(ints_in(&status) == kInts);
  close(fd);
  close_and_check(file, "locked");
}

// An empty block beyond the extent makes ROMIO misreport the file pointer, though it writes well.
static void an_empty_block(void) {
  MPI_File file = create("empty");
  MPI_Datatype blocks;
  MPI_Datatype view;
  MPI_Type_indexed(3, (int[]){1, kBlock - 1, 0}, (int[]){0, 1, 40}, MPI_INT, &blocks);
  MPI_Type_create_resized(blocks, 0, sizeof(int) * kBlock * 2, &view);
  MPI_Type_commit(&view);
  OK(MPI_File_set_view(file, (MPI_Offset)4 * kBlock * rank, MPI_INT, view, "native",
                       MPI_INFO_NULL));
  OK(MPI_File_write_all(file, out, 100, MPI_INT, MPI_STATUS_IGNORE));
  OK(MPI_File_write_all(file, out + 100, 100, MPI_INT, MPI_STATUS_IGNORE));
  OK(MPI_File_write_at_all(file, 200, out + 200, kInts - 200, MPI_INT, MPI_STATUS_IGNORE));
  close_and_check(file, "empty");
}

// As a binding does that is built for several versions of MPI.
static void probing_for_large_counts(void) {
  MPI_File file = create("probed");
  int (*write_c)(MPI_File, const void*, MPI_Count, MPI_Datatype, MPI_Status*) =
      dlsym(RTLD_DEFAULT, "MPI_File_write_c");
  REQUIRE(write_c != NULL);
  OK(write_c(file, out, kInts, MPI_INT, MPI_STATUS_IGNORE));
  close_and_check(file, "probed");
}

static void beyond_four_gibibytes(void) {
  MPI_File file = create("huge");
  MPI_Datatype row;
  MPI_Datatype view;
  MPI_Type_vector(1 << 16, 1, 2, MPI_INT, &row);
  MPI_Type_create_hvector(4, 1, 1 << 20, row, &view);
  MPI_Type_commit(&view);
  OK(MPI_File_set_view(file, (MPI_Offset)4 * rank, MPI_INT, view, "native", MPI_INFO_NULL));
  const MPI_Offset far = ((MPI_Offset)1 << 30) + 5;
  OK(MPI_File_write_at_all(file, far, out, kInts, MPI_INT, MPI_STATUS_IGNORE));
  OK(MPI_File_read_at(file, far, in, kInts, MPI_INT, MPI_STATUS_IGNORE));
  REQUIRE(memcmp(in, out, sizeof out) == 0);
  MPI_Offset at = 0;
  OK(MPI_File_get_byte_offset(file, far, &at));
  const int fd = open("huge", O_RDONLY);
  REQUIRE(at > 1LL << 32 && pread(fd, in, 4, at + 8) == 4 && in[0] == out[1]);
  close(fd);
  OK(MPI_File_close(&file));
}

int main(int argc, char** argv) {
  start(&argc, &argv);
  REQUIRE(ranks == 2);
  for (int i = 0; i < kInts; ++i) out[i] = (i / kBlock * ranks + rank) * kBlock + i % kBlock + 1;
  end_of_file();
  error_handlers();
  left_to_the_library();
  only_aggregators_open();
  turns_plain();
  waits_for_sieving();
  under_its_own_lock();
  an_empty_block();
  probing_for_large_counts();
  beyond_four_gibibytes();
  MPI_Finalize();
}
