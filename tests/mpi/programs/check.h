#pragma once

#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

static int rank;
static int ranks;
static long current_case;

#define REQUIRE(condition)                                                              \
  do {                                                                                  \
    if (!(condition)) {                                                                 \
      fprintf(stderr, "rank %d, case %ld, line %d: %s\n", rank, current_case, __LINE__, \
              #condition);                                                              \
      MPI_Abort(MPI_COMM_WORLD, 1);                                                     \
      abort();                                                                          \
    }                                                                                   \
  } while (0)

#define OK(call) REQUIRE((call) == MPI_SUCCESS)

static void start(int* argc, char*** argv) {
  MPI_Init(argc, argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
}
