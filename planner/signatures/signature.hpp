// I/O signatures: the patterns in a client's requests.
#pragma once

#include <compare>
#include <optional>
#include <string>
#include <vector>

#include "runtime/trace/trace.hpp"

namespace harl::planner {

// NOLINTBEGIN(modernize-use-nullptr): clang-tidy 14 misreads a defaulted <=>
struct Block {
  std::int64_t offset = 0;  // from the pattern's first request
  std::uint64_t size = 0;
  friend auto operator<=>(const Block&, const Block&) = default;
};

struct Dimension {
  std::int64_t stride = 0;
  std::uint64_t count = 0;
  friend auto operator<=>(const Dimension&, const Dimension&) = default;
};

// The blocks in order of use, repeated along each dimension, the innermost first. Where sizes vary
// without a rule, a block is the largest request, or all of them if they are contiguous.
struct Shape {
  std::vector<Block> blocks;
  std::vector<Dimension> dimensions;
  std::uint64_t requests = 0;
  std::uint32_t smallest = 0;
  std::uint32_t largest = 0;
  friend auto operator<=>(const Shape&, const Shape&) = default;
};
// NOLINTEND(modernize-use-nullptr)

struct Signature {
  const FileTrace* file = nullptr;
  Client client;
  Operation operation = Operation::read;
  bool mpi = false;
  std::uint64_t start = 0;
  Shape shape;
  std::uint64_t repeats = 1;       // of the whole shape, in the same place
  std::optional<double> interval;  // seconds between the outermost steps, if that is steady

  [[nodiscard]] std::uint64_t accesses() const { return shape.requests * repeats; }
};

// The patterns of each client's reads and of its writes, in time linear in the requests.
std::vector<Signature> find_signatures(const FileTrace& file, const std::vector<Client>& clients);

// "{MPI_READ, 4194304, 1, ((2097152, 1), 1048576, 1), 98}"
std::string notation_of(const Signature& signature);

// "contiguous", "fixed-strided", "negative-strided", "2-d strided", ..., or "irregular".
std::string kind_of(const Shape& shape);

}  // namespace harl::planner
