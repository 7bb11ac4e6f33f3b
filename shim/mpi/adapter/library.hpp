// The program's MPI library. An adapter links none, so that one fits every library of its ABI,
// whatever that is called and however it was loaded.
#pragma once

#include <mpi.h>

#include <type_traits>

#include "shim/mpi/bridge.hpp"

namespace harl::mpi {

inline const Host* host = nullptr;

// An argument of a Call.
template <class T>
T as(Word word) {
  if constexpr (std::is_pointer_v<T>) {
    return reinterpret_cast<T>(word);
  } else {
    return static_cast<T>(word);
  }
}

}  // namespace harl::mpi

// The library's PMPI_name, which no profiling tool counts. Null if it has none.
#define LIBRARY(name)                                                      \
  ([] {                                                                    \
    static void* const found = ::harl::mpi::host->function("PMPI_" #name); \
    return reinterpret_cast<decltype(&PMPI_##name)>(found);                \
  }())

// Open MPI's constants, such as MPI_BYTE, are addresses of its variables.
#ifdef OMPI_PREDEFINED_GLOBAL
#undef OMPI_PREDEFINED_GLOBAL
#define OMPI_PREDEFINED_GLOBAL(type, global)                         \
  ([] {                                                              \
    static void* const found = ::harl::mpi::host->variable(#global); \
    return static_cast<type>(found);                                 \
  }())
#endif
