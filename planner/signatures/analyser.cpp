#include <algorithm>

#include "planner/family.hpp"
#include "planner/signatures/folding.hpp"

namespace harl::planner {
namespace {

constexpr std::uint64_t kFewestRequests = 8;

// A pattern of patterns halves their number at least, and a round that removes less than an eighth
// of the items is the last. So the work is a geometric series.
void fold(std::vector<Item>& items, Shapes& shapes) {
  const auto is_pattern = [](const Item& item) { return item.shape != nullptr; };
  const auto add_dimensions = [&] {
    for (std::size_t before = SIZE_MAX; items.size() < before - before / 64;) {
      before = items.size();
      if (std::ranges::count_if(items, is_pattern) > 1)
        fold_strides(items, Among::patterns, shapes);
    }
  };
  const bool sizes_vary =
      std::ranges::any_of(items, [&](const Item& item) { return item.size != items.front().size; });
  for (std::size_t before = SIZE_MAX; items.size() > 1 && items.size() < before - before / 8;) {
    before = items.size();
    fold_strides(items, Among::requests, shapes);
    add_dimensions();
    fold_sequences(items, shapes);
    if (sizes_vary) fold_strides(items, Among::requests_any_size, shapes);
  }
}

Signature signature_of(const Item& item, Signature signature) {
  signature.start = item.offset;
  signature.shape = *item.shape;
  if (item.interval > 0) signature.interval = item.interval;
  std::vector<Dimension>& dimensions = signature.shape.dimensions;
  while (dimensions.size() > 1 && dimensions.back().stride == 0) {
    signature.repeats *= dimensions.back().count;
    signature.shape.requests /= dimensions.back().count;
    dimensions.pop_back();
  }
  return signature;
}

}  // namespace

std::vector<Signature> find_signatures(const FileTrace& file, const std::vector<Client>& clients) {
  std::vector<Signature> signatures;
  std::vector<Item> items;
  for_each_client(file, [&](std::span<const Request> requests) {
    if (requests.size() < kFewestRequests) return;
    items.reserve(requests.size());
    for (const Operation operation : {Operation::read, Operation::write}) {
      Signature common{&file, clients[requests.front().client], operation, false, 0, {}, 1, {}};
      items.clear();
      for (const Request& request : requests) {
        if (request.operation != operation || request.size == 0) continue;
        items.push_back({request.offset, request.start_ns, nullptr, request.size});
        common.mpi |= request.mpi;
      }
      Shapes shapes;
      fold(items, shapes);
      for (const Item& item : items) {
        if (item.shape == nullptr || item.shape->requests < kFewestRequests) continue;
        signatures.push_back(signature_of(item, common));
      }
    }
  });
  return signatures;
}

}  // namespace harl::planner
