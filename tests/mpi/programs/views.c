// views PLACED PLAIN FIRST_SEED CASES DEPTH: random views, datatypes and calls, on two files.
//
// Where the two files differ, MPI_Pack and MPI_Unpack decide, and must side with PLACED. If PLAIN
// is
// "-", they decide every case, and the memory types are also those that ROMIO cannot take.
// Prints how many cases were the same on both files.
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "check.h"
#include "random_types.h"

struct Case {
  MPI_Datatype etype, filetype, datatype;
  int unit;
  MPI_Offset base;    // of the case's part of the file,
  size_t span;        // and its length
  MPI_Offset shift;   // of this rank's view within it
  MPI_Offset offset;  // in etypes
  int count, bytes, tiles, tile_bytes;
  int write_form, read_form;
  size_t room;      // of a buffer,
  MPI_Aint origin;  // and where in it the datatype starts
};

struct Outcome {
  char *image, *memory;
  long long written, read;
  MPI_Offset position;
};

enum { kAt = 1, kForms = 10 };

#define FORMS(verb, c)                                                 \
  switch (form % kForms) {                                             \
    case 0:                                                            \
      OK(MPI_File_##verb##c(file, ARGUMENTS, &status));                \
      break;                                                           \
    case 1:                                                            \
      OK(MPI_File_##verb##_at##c(file, at, ARGUMENTS, &status));       \
      break;                                                           \
    case 2:                                                            \
      OK(MPI_File_##verb##_all##c(file, ARGUMENTS, &status));          \
      break;                                                           \
    case 3:                                                            \
      OK(MPI_File_##verb##_at_all##c(file, at, ARGUMENTS, &status));   \
      break;                                                           \
    case 4:                                                            \
      OK(MPI_File_i##verb##c(file, ARGUMENTS, &request));              \
      break;                                                           \
    case 5:                                                            \
      OK(MPI_File_i##verb##_at##c(file, at, ARGUMENTS, &request));     \
      break;                                                           \
    case 6:                                                            \
      OK(MPI_File_i##verb##_all##c(file, ARGUMENTS, &request));        \
      break;                                                           \
    case 7:                                                            \
      OK(MPI_File_i##verb##_at_all##c(file, at, ARGUMENTS, &request)); \
      break;                                                           \
    case 8:                                                            \
      OK(MPI_File_##verb##_all_begin##c(file, ARGUMENTS));             \
      OK(MPI_File_##verb##_all_end(file, buffer, &status));            \
      break;                                                           \
    default:                                                           \
      OK(MPI_File_##verb##_at_all_begin##c(file, at, ARGUMENTS));      \
      OK(MPI_File_##verb##_at_all_end(file, buffer, &status));         \
  }
#define ARGUMENTS buffer, it->count, it->datatype

static MPI_Count transfer(MPI_File file, const struct Case* it, int writing, char* buffer) {
  const int form = writing ? it->write_form : it->read_form;
  const MPI_Offset at = it->offset;
  MPI_Request request = MPI_REQUEST_NULL;
  MPI_Status status = {0};
  OK(MPI_File_seek(file, form & kAt ? 0 : at, MPI_SEEK_SET));
#if MPI_VERSION >= 4
  if (form >= kForms && writing) FORMS(write, _c)
  if (form >= kForms && !writing) FORMS(read, _c)
#endif
  const int done = MPI_VERSION >= 4 && form >= kForms;
  if (!done && writing) FORMS(write, )
  if (!done && !writing) FORMS(read, )
  if (request != MPI_REQUEST_NULL) OK(MPI_Wait(&request, &status));
  MPI_Count bytes = 0;
  MPI_Get_elements_x(&status, MPI_BYTE, &bytes);
  return bytes;
}

static struct Outcome on_file(MPI_File file, int fd, const struct Case* it, char* data) {
  struct Outcome got = {calloc(it->span, 1), calloc(it->room, 1), 0, 0, 0};
  OK(MPI_File_set_view(file, it->base + it->shift, it->etype, it->filetype, "native",
                       MPI_INFO_NULL));
  got.written = transfer(file, it, 1, data + it->origin);
  OK(MPI_File_get_position(file, &got.position));
  MPI_Barrier(MPI_COMM_WORLD);
  REQUIRE(pread(fd, got.image, it->span, it->base) >= 0);
  got.read = transfer(file, it, 0, got.memory + it->origin);
  return got;
}

static struct Outcome by_packing(const struct Case* it, const char* data) {
  const MPI_Offset end = it->offset + it->bytes / it->unit;
  struct Outcome due = {calloc(it->span, 1), calloc(it->room, 1), it->bytes, it->bytes,
                        it->write_form & kAt ? 0 : end};
  const int all = it->tiles * it->tile_bytes;
  char* stream = calloc((size_t)all + 1, 1);
  char* own = stream + it->offset * it->unit;
  MPI_Pack(data + it->origin, it->count, it->datatype, own, it->bytes, &(int){0}, MPI_COMM_SELF);
  MPI_Unpack(own, it->bytes, &(int){0}, due.memory + it->origin, it->count, it->datatype,
             MPI_COMM_SELF);
  MPI_Unpack(stream, all, &(int){0}, due.image + it->shift, it->tiles, it->filetype, MPI_COMM_SELF);
  MPI_Allreduce(MPI_IN_PLACE, due.image, (int)it->span, MPI_BYTE, MPI_BOR, MPI_COMM_WORLD);
  free(stream);
  return due;
}

static int same(const struct Case* it, struct Outcome a, struct Outcome b) {
  return a.written == b.written && a.read == b.read && a.position == b.position &&
         memcmp(a.image, b.image, it->span) == 0 && memcmp(a.memory, b.memory, it->room) == 0;
}

static void explain(const struct Case* it, struct Outcome got, struct Outcome due) {
  fprintf(stderr,
          "forms %d and %d: wrote %lld and read %lld of %d, at %lld for %lld, file %s, memory %s\n",
          it->write_form, it->read_form, got.written, got.read, it->bytes, (long long)got.position,
          (long long)due.position, memcmp(got.image, due.image, it->span) == 0 ? "right" : "wrong",
          memcmp(got.memory, due.memory, it->room) == 0 ? "right" : "wrong");
}

static void forget(struct Outcome outcome) {
  free(outcome.image);
  free(outcome.memory);
}

// The ranks' tiles lie in turn, and each rank moves an amount of its own.
static struct Case random_case(MPI_Offset base, int depth, int exotic) {
  struct Case it = {.base = base, .unit = below(2) ? 4 : 1};
  it.etype = it.unit == 4 ? MPI_INT : MPI_BYTE;
  MPI_Datatype tile = random_type((struct Style){it.unit, 1, 0}, 1 + below(depth));
  const MPI_Aint width = lower_bound_of(tile) + extent_of(tile);
  MPI_Type_create_resized(tile, 0, width * ranks, &it.filetype);
  if (ranks == 1 && below(2)) {
    drop(it.filetype);
    MPI_Type_dup(tile, &it.filetype);
  }
  drop(tile);
  it.datatype = random_type((struct Style){it.unit, 0, exotic}, below(exotic ? 4 : depth + 1));
  MPI_Type_commit(&it.filetype);
  MPI_Type_commit(&it.datatype);
  it.write_form = below(2 * kForms);
  it.read_form = below(2 * kForms);
  int size = 0;
  MPI_Type_size(it.datatype, &size);
  MPI_Type_size(it.filetype, &it.tile_bytes);
  const int most = 1 + 2 * it.tile_bytes / size + below(3);
  for (int other = 0; other < ranks; ++other) {
    const int count = below(8) == 0 ? 0 : 1 + below(most);
    const int offset = below(2 * it.tile_bytes / it.unit);
    if (other != rank) continue;
    it.count = count;
    it.offset = offset;
  }
  it.bytes = it.count * size;
  it.tiles = 3 + most * size / it.tile_bytes;
  it.shift = rank * width;
  it.span = (size_t)((it.tiles + 1) * width * ranks);
  const MPI_Aint lower = lower_bound_of(it.datatype);
  it.origin = lower < 0 ? -lower : 0;
  it.room = (size_t)(it.origin + lower + most * extent_of(it.datatype) + 1);
  return it;
}

int main(int argc, char** argv) {
  start(&argc, &argv);
  REQUIRE(argc == 6);
  const int count = strcmp(argv[2], "-") == 0 ? 1 : 2;
  MPI_File files[2];
  int fds[2];
  for (int i = 0; i < count; ++i) {
    OK(MPI_File_open(MPI_COMM_WORLD, argv[1 + i], MPI_MODE_CREATE | MPI_MODE_RDWR, MPI_INFO_NULL,
                     &files[i]));
    // ROMIO's sieving writes stray bytes into the gaps beyond the end of a file.
    OK(MPI_File_set_size(files[i], 1 << 30));
    fds[i] = open(argv[1 + i], O_RDONLY);
  }
  MPI_Offset base = 0;
  int agreed = 0;
  for (current_case = atol(argv[3]); current_case < atol(argv[3]) + atol(argv[4]); ++current_case) {
    random_state = (uint64_t)current_case * 0x9e3779b97f4a7c15U;
    const struct Case it = random_case(base, atoi(argv[5]), count == 1);
    // ROMIO takes some nested types for ones that go backwards.
    if (MPI_File_set_view(files[0], 0, it.etype, it.filetype, "native", MPI_INFO_NULL) !=
        MPI_SUCCESS)
      continue;
    char* data = malloc(it.room);
    for (size_t i = 0; i < it.room; ++i) data[i] = (char)(1 + (below(255) + rank) % 255);
    const struct Outcome due = by_packing(&it, data);
    const struct Outcome placed = on_file(files[0], fds[0], &it, data);
    int as_plain = 0;
    if (count == 2) {
      const struct Outcome plain = on_file(files[1], fds[1], &it, data);
      as_plain = same(&it, placed, plain);
      forget(plain);
    }
    if (!as_plain && !same(&it, placed, due)) explain(&it, placed, due);
    REQUIRE(as_plain || same(&it, placed, due));
    agreed += as_plain;
    forget(due);
    forget(placed);
    free(data);
    drop(it.filetype);
    drop(it.datatype);
    base += (MPI_Offset)it.span;
  }
  for (int i = 0; i < count; ++i) OK(MPI_File_close(&files[i]));
  if (rank == 0) printf("%d\n", agreed);
  MPI_Finalize();
}
