#include <algorithm>

#include "planner/signatures/signature.hpp"
#include "runtime/base/text.hpp"

namespace harl::planner {
namespace {

constexpr std::size_t kMostBlocksShown = 4;

std::string step(const auto& distance, const std::string& what, std::uint64_t count) {
  return text("((", distance, ", 1), ", what, ", ", count, ")");
}

// Each block with the distance to the next, the last one's being to the next period.
std::string sequence_of(const Shape& shape) {
  const std::vector<Block>& blocks = shape.blocks;
  std::string out;
  for (std::size_t i = 0; i < std::min(blocks.size(), kMostBlocksShown); ++i) {
    const std::int64_t next =
        i + 1 < blocks.size() ? blocks[i + 1].offset : shape.dimensions.front().stride;
    out += text(i > 0 ? ", " : "", step(next - blocks[i].offset, text(blocks[i].size), 1));
  }
  if (blocks.size() <= kMostBlocksShown) return out;
  return text(out, ", ", blocks.size() - kMostBlocksShown, " more");
}

}  // namespace

std::string notation_of(const Signature& signature) {
  const Shape& shape = signature.shape;
  const std::vector<Dimension>& dimensions = shape.dimensions;
  std::string body = shape.smallest == shape.largest ? text(shape.largest)
                                                     : text(shape.smallest, "..", shape.largest);
  if (dimensions.empty()) body = step(body, body, 1);
  for (std::size_t i = 0; i < dimensions.size(); ++i) {
    const std::uint64_t count = i + 1 < dimensions.size() ? dimensions[i].count : 1;
    body = i == 0 && shape.blocks.size() > 1 ? text("([", sequence_of(shape), "], ", count, ")")
                                             : step(dimensions[i].stride, body, count);
  }
  return text("{", signature.mpi ? "MPI_" : "",
              signature.operation == Operation::read ? "READ" : "WRITE", ", ", signature.start,
              ", ", std::max<std::size_t>(dimensions.size(), 1), ", ", body, ", ",
              dimensions.empty() ? shape.requests : dimensions.back().count, "}");
}

std::string kind_of(const Shape& shape) {
  if (shape.blocks.size() > 1) return "irregular";
  if (shape.dimensions.size() > 1) return text(shape.dimensions.size(), "-d strided");
  if (shape.dimensions.empty()) return "contiguous";
  const std::int64_t stride = shape.dimensions.front().stride;
  if (stride < 0) return "negative-strided";
  return static_cast<std::uint64_t>(stride) == shape.smallest ? "contiguous" : "fixed-strided";
}

}  // namespace harl::planner
