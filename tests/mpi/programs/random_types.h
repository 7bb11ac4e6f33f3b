// Random nested datatypes, from every standard constructor. No byte occurs twice in one.
#pragma once

#include <mpi.h>
#include <stdint.h>

static uint64_t random_state;

static int below(int limit) {
  random_state = random_state * 6364136223846793005U + 1442695040888963407U;
  return (int)((random_state >> 33) % (uint64_t)limit);
}

struct Style {
  int unit;    // 4 makes a type of ints alone; 1 allows anything
  int rising;  // as a filetype must be
  int exotic;  // with MPI_SHORT_INT and large counts, on which ROMIO aborts
};

enum { kMost = 4 };

static MPI_Datatype random_type(struct Style style, int depth);

static MPI_Aint extent_of(MPI_Datatype type) {
  MPI_Aint lower = 0;
  MPI_Aint extent = 0;
  MPI_Type_get_extent(type, &lower, &extent);
  return extent;
}

static MPI_Aint lower_bound_of(MPI_Datatype type) {
  MPI_Aint lower = 0;
  MPI_Aint extent = 0;
  MPI_Type_get_extent(type, &lower, &extent);
  return lower;
}

static void drop(MPI_Datatype type) {
  if (type != MPI_INT && type != MPI_BYTE && type != MPI_DOUBLE && type != MPI_SHORT_INT)
    MPI_Type_free(&type);
}

static MPI_Datatype random_list(struct Style style, int depth, MPI_Datatype old) {
  const int kind = below(5);
  const int count = 1 + below(kMost);
  const int length = 1 + below(3);
  const int backwards = !style.rising && below(2);
  int lengths[kMost];
  int indexes[kMost];
  MPI_Aint offsets[kMost];
  MPI_Datatype types[kMost];
  int index = 0;
  MPI_Aint offset = 0;
  for (int n = 0; n < count; ++n) {
    const int i = backwards ? count - 1 - n : n;
    types[i] = kind == 4 ? random_type(style, depth - 1) : old;
    lengths[i] = kind < 2 ? length : below(3) + (n == 0);
    indexes[i] = index + below(3);
    offsets[i] = offset + below(3) * style.unit - lower_bound_of(types[i]);
    index = indexes[i] + lengths[i];
    offset = offsets[i] + lower_bound_of(types[i]) + lengths[i] * extent_of(types[i]);
  }
  MPI_Datatype made = MPI_DATATYPE_NULL;
  if (kind == 0) MPI_Type_create_indexed_block(count, length, indexes, old, &made);
  if (kind == 1) MPI_Type_create_hindexed_block(count, length, offsets, old, &made);
  if (kind == 2) MPI_Type_indexed(count, lengths, indexes, old, &made);
  if (kind == 3) MPI_Type_create_hindexed(count, lengths, offsets, old, &made);
  if (kind == 4) MPI_Type_create_struct(count, lengths, offsets, types, &made);
  for (int i = 0; kind == 4 && i < count; ++i) drop(types[i]);
  return made;
}

static MPI_Datatype random_array(struct Style style, MPI_Datatype old) {
  const int dimensions = 1 + below(3);
  const int order = below(2) ? MPI_ORDER_C : MPI_ORDER_FORTRAN;
  const int kinds[] = {MPI_DISTRIBUTE_NONE, MPI_DISTRIBUTE_BLOCK, MPI_DISTRIBUTE_CYCLIC};
  int sizes[3], parts[3], starts[3], distributions[3], arguments[3], grid[3];
  int processes = 1;
  for (int d = 0; d < dimensions; ++d) {
    sizes[d] = 2 + below(12 / dimensions);
    parts[d] = 1 + below(sizes[d]);
    starts[d] = below(sizes[d] - parts[d] + 1);
    distributions[d] = kinds[below(3)];
    grid[d] = distributions[d] == MPI_DISTRIBUTE_NONE ? 1 : 1 + below(3);
    const int least = distributions[d] == MPI_DISTRIBUTE_BLOCK ? sizes[d] / grid[d] + 1 : 1;
    arguments[d] = below(2) ? MPI_DISTRIBUTE_DFLT_DARG : least + below(2);
    processes *= grid[d];
  }
  const int process = below(processes);
  const int kind = style.exotic ? below(4) : 2 + below(2);
  MPI_Datatype made = MPI_DATATYPE_NULL;
#if MPI_VERSION >= 4
  MPI_Count wide[3][3];
  for (int d = 0; d < dimensions; ++d) {
    wide[0][d] = sizes[d];
    wide[1][d] = parts[d];
    wide[2][d] = starts[d];
  }
  if (kind == 0)
    MPI_Type_create_subarray_c(dimensions, wide[0], wide[1], wide[2], order, old, &made);
  if (kind == 1) {
    MPI_Type_create_darray_c(processes, process, dimensions, wide[0], distributions, arguments,
                             grid, order, old, &made);
  }
  if (kind < 2) return made;
#endif
  if (kind % 2 == 0) {
    MPI_Type_create_subarray(dimensions, sizes, parts, starts, order, old, &made);
  } else {
    MPI_Type_create_darray(processes, process, dimensions, sizes, distributions, arguments, grid,
                           order, old, &made);
  }
  return made;
}

// Bounds that nested markers have drawn in would make repetitions overlap.
static MPI_Datatype covering_its_bytes(MPI_Datatype type) {
  MPI_Aint first = 0;
  MPI_Aint span = 0;
  MPI_Type_get_true_extent(type, &first, &span);
  const MPI_Aint lower = lower_bound_of(type);
  if (first >= lower && first + span <= lower + extent_of(type)) return type;
  MPI_Datatype wider = MPI_DATATYPE_NULL;
  MPI_Type_create_resized(type, first, span, &wider);
  drop(type);
  return wider;
}

static MPI_Datatype random_type(struct Style style, int depth) {
  if (depth == 0) {
    const MPI_Datatype leaves[] = {MPI_INT, MPI_BYTE, MPI_DOUBLE, MPI_SHORT_INT};
    return leaves[style.unit == 4 ? 0 : below(3 + style.exotic)];
  }
  MPI_Datatype old = random_type(style, depth - 1);
  MPI_Datatype made = MPI_DATATYPE_NULL;
  const int count = 1 + below(kMost);
  const int length = 1 + below(3);
  const int gap = below(3);
  const int way = style.rising || below(3) > 0 ? 1 : -1;
  const int kind = below(12);
  if (kind == 0) MPI_Type_contiguous(count, old, &made);
  if (kind == 1) MPI_Type_vector(count, length, way * (length + gap), old, &made);
  if (kind == 2) {
    MPI_Type_create_hvector(count, length, way * (length * extent_of(old) + gap * style.unit), old,
                            &made);
  }
  if (kind == 3) MPI_Type_dup(old, &made);
  if (kind == 4)
    MPI_Type_create_resized(old, lower_bound_of(old), extent_of(old) + gap * style.unit, &made);
  if (kind >= 5) made = kind < 9 ? random_list(style, depth, old) : random_array(style, old);
  drop(old);
  int size = 0;
  MPI_Type_size(made, &size);
  if (size > 0 && extent_of(made) < 20000) return covering_its_bytes(made);
  drop(made);
  return random_type(style, depth);
}
