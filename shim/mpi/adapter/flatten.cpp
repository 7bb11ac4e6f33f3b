#include "shim/mpi/adapter/flatten.hpp"

#include <algorithm>
#include <mutex>

namespace harl::mpi {
namespace {

constexpr int kDeepest = 512;

using Numbers = std::span<const std::int64_t>;

std::uint64_t natural(std::int64_t number) { return static_cast<std::uint64_t>(number); }

// A constructor's arguments, in the order of its int form: the integers, then the addresses.
class Contents {
 public:
  explicit Contents(MPI_Datatype type) : type_(type) {
#if MPI_VERSION >= 4
    if (const auto envelope = LIBRARY(Type_get_envelope_c)) {
      envelope(type, &integers_, &addresses_, &counts_, &children_, &combiner);
      return;
    }
#endif
    int integers = 0;
    int addresses = 0;
    int children = 0;
    LIBRARY(Type_get_envelope)(type, &integers, &addresses, &children, &combiner);
    integers_ = integers;
    addresses_ = addresses;
    children_ = children;
  }
  Contents(const Contents&) = delete;
  Contents& operator=(const Contents&) = delete;
  ~Contents() {
    for (MPI_Datatype& child : types) {
      if (!Contents(child).predefined()) LIBRARY(Type_free)(&child);
    }
  }

  [[nodiscard]] bool predefined() const {
    return combiner == MPI_COMBINER_NAMED || combiner == MPI_COMBINER_F90_REAL ||
           combiner == MPI_COMBINER_F90_COMPLEX || combiner == MPI_COMBINER_F90_INTEGER;
  }

  void fetch() {
    std::vector<int> integers(natural(integers_));
    std::vector<MPI_Aint> addresses(natural(addresses_));
    std::vector<MPI_Count> counts(natural(counts_));
    types.resize(natural(children_));
    if (counts.empty()) {
      const auto get = LIBRARY(Type_get_contents);
      get(type_, static_cast<int>(integers_), static_cast<int>(addresses_),
          static_cast<int>(children_), integers.data(), addresses.data(), types.data());
    } else {
#if MPI_VERSION >= 4
      const auto get = LIBRARY(Type_get_contents_c);
      get(type_, integers_, addresses_, counts_, children_, integers.data(), addresses.data(),
          counts.data(), types.data());
#endif
    }
    numbers.assign(integers.begin(), integers.end());
    const int before = combiner == MPI_COMBINER_SUBARRAY ? 1
                       : combiner == MPI_COMBINER_DARRAY ? 3
                                                         : 0;
    numbers.insert(numbers.begin() + before, counts.begin(), counts.end());
    numbers.insert(numbers.end(), addresses.begin(), addresses.end());
  }

  int combiner = MPI_COMBINER_NAMED;
  std::vector<std::int64_t> numbers;
  std::vector<MPI_Datatype> types;

 private:
  MPI_Datatype type_;
  MPI_Count integers_ = 0;
  MPI_Count addresses_ = 0;
  MPI_Count counts_ = 0;
  MPI_Count children_ = 0;
};

TypeMap row(const FlatType& element, std::int64_t count) {
  return element.map.repeated(natural(count), element.extent);
}

// One length serves for all blocks, and so does one type.
TypeMap listed(Numbers lengths, Numbers offsets, std::int64_t unit,
               std::span<const FlatType> types) {
  std::vector<TypeMap> parts;
  parts.reserve(offsets.size());
  for (std::size_t i = 0; i < offsets.size(); ++i) {
    parts.push_back(
        row(types[i % types.size()], lengths[i % lengths.size()]).shifted(offsets[i] * unit));
  }
  return TypeMap::join(parts);
}

// select(dimension, element) picks from one dimension, whose elements are all the faster ones.
template <class Select>
TypeMap array(Numbers sizes, std::int64_t order, FlatType element, Select select) {
  for (std::size_t i = 0; i < sizes.size(); ++i) {
    const std::size_t dimension = order == MPI_ORDER_C ? sizes.size() - 1 - i : i;
    element = {select(dimension, element), element.extent * sizes[dimension]};
  }
  return element.map;
}

TypeMap subarray(Numbers numbers, const FlatType& element) {
  const std::size_t n = natural(numbers[0]);
  return array(
      numbers.subspan(1, n), numbers[1 + 3 * n], element,
      [&](std::size_t d, const FlatType& inner) {
        return row(inner, numbers[1 + n + d]).shifted(numbers[1 + 2 * n + d] * inner.extent);
      });
}

// Every distribution is a cyclic one, of blocks of some length.
TypeMap darray(Numbers numbers, const FlatType& element) {
  const std::size_t n = natural(numbers[2]);
  const Numbers sizes = numbers.subspan(3, n);
  const Numbers grid = numbers.subspan(3 + 3 * n, n);
  return array(sizes, numbers[3 + 4 * n], element, [&](std::size_t d, const FlatType& inner) {
    const std::int64_t distribution = numbers[3 + n + d];
    std::int64_t length = numbers[3 + 2 * n + d];
    if (distribution == MPI_DISTRIBUTE_NONE) return row(inner, sizes[d]);
    if (length == MPI_DISTRIBUTE_DFLT_DARG)
      length = distribution == MPI_DISTRIBUTE_CYCLIC ? 1 : (sizes[d] + grid[d] - 1) / grid[d];
    std::int64_t rank = numbers[1];
    for (std::size_t later = d + 1; later < n; ++later) rank /= grid[later];
    const std::int64_t first = rank % grid[d] * length;
    if (first >= sizes[d]) return TypeMap();
    const std::int64_t cycle = grid[d] * length;
    const std::int64_t whole = (sizes[d] - first) / cycle;
    const std::int64_t rest = std::min((sizes[d] - first) % cycle, length);
    return TypeMap::join({row(inner, length).repeated(natural(whole), cycle * inner.extent),
                          row(inner, rest).shifted(whole * cycle * inner.extent)})
        .shifted(first * inner.extent);
  });
}

std::optional<TypeMap> derived(int combiner, Numbers numbers, std::span<const FlatType> types) {
  if (types.empty()) return std::nullopt;
  const FlatType& old = types[0];
  const std::size_t n = numbers.empty() ? 0 : natural(numbers[0]);
  switch (combiner) {
    case MPI_COMBINER_DUP:
    case MPI_COMBINER_RESIZED:
      return old.map;
    case MPI_COMBINER_CONTIGUOUS:
      return row(old, numbers[0]);
    case MPI_COMBINER_VECTOR:
      return row(old, numbers[1]).repeated(n, numbers[2] * old.extent);
    case MPI_COMBINER_HVECTOR:
      return row(old, numbers[1]).repeated(n, numbers[2]);
    case MPI_COMBINER_INDEXED:
      return listed(numbers.subspan(1, n), numbers.subspan(1 + n, n), old.extent, types);
    case MPI_COMBINER_HINDEXED:
    case MPI_COMBINER_STRUCT:
      return listed(numbers.subspan(1, n), numbers.subspan(1 + n, n), 1, types);
    case MPI_COMBINER_INDEXED_BLOCK:
      return listed(numbers.subspan(1, 1), numbers.subspan(2, n), old.extent, types);
    case MPI_COMBINER_HINDEXED_BLOCK:
      return listed(numbers.subspan(1, 1), numbers.subspan(2, n), 1, types);
    case MPI_COMBINER_SUBARRAY:
      return subarray(numbers, old);
    case MPI_COMBINER_DARRAY:
      return darray(numbers, old);
    default:
      return std::nullopt;
  }
}

// Only a pair such as MPI_SHORT_INT has a gap, and that is before its int.
TypeMap predefined(MPI_Count size, MPI_Count span) {
  if (span <= size) return TypeMap::bytes(natural(size));
  constexpr MPI_Count kInt = sizeof(int);
  return TypeMap::join(
      {TypeMap::bytes(natural(size - kInt)), TypeMap::bytes(kInt).shifted(span - kInt)});
}

std::optional<FlatType> read_back(MPI_Datatype type, int depth) {
  MPI_Count size = 0;
  MPI_Count lower = 0;
  MPI_Count extent = 0;
  LIBRARY(Type_size_x)(type, &size);
  LIBRARY(Type_get_extent_x)(type, &lower, &extent);
  if (size == 0) return FlatType{{}, extent};
  if (size < 0 || depth > kDeepest) return std::nullopt;
  MPI_Count span = 0;
  LIBRARY(Type_get_true_extent_x)(type, &lower, &span);
  Contents contents(type);
  if (contents.predefined()) return FlatType{predefined(size, span), extent};
  contents.fetch();
  std::vector<FlatType> types;
  for (std::size_t i = 0; i < contents.types.size(); ++i) {
    const bool again = i > 0 && contents.types[i] == contents.types[i - 1];
    std::optional<FlatType> child = again ? types.back() : read_back(contents.types[i], depth + 1);
    if (!child) return std::nullopt;
    types.push_back(std::move(*child));
  }
  std::optional<TypeMap> map = derived(contents.combiner, contents.numbers, types);
  // A library may mean something else: Open MPI takes a stride of -1 byte for none.
  if (!map || map->size() != natural(size) || map->low() < lower || map->high() > lower + span)
    return std::nullopt;
  return FlatType{std::move(*map), extent};
}

// The result hangs on the type as an attribute, and so is freed before the handle is reused.
int make_key() {
  const auto copy = [](MPI_Datatype, int, void*, void*, void*, int* copied) {
    *copied = 0;
    return MPI_SUCCESS;
  };
  const auto forget = [](MPI_Datatype, int, void* value, void*) {
    delete static_cast<FlatType*>(value);
    return MPI_SUCCESS;
  };
  int key = MPI_KEYVAL_INVALID;
  LIBRARY(Type_create_keyval)(copy, forget, &key, nullptr);
  return key;
}

}  // namespace

std::optional<FlatType> flatten(MPI_Datatype type) {
  if (type == MPI_Datatype() || type == MPI_DATATYPE_NULL) return std::nullopt;
  if (Contents(type).predefined()) return read_back(type, 0);
  static const int key = make_key();
  static constinit std::mutex mutex;
  const std::lock_guard lock(mutex);
  void* known = nullptr;
  int found = 0;
  LIBRARY(Type_get_attr)(type, key, &known, &found);
  if (found != 0) return *static_cast<FlatType*>(known);
  std::optional<FlatType> flat = read_back(type, 0);
  if (flat) LIBRARY(Type_set_attr)(type, key, new FlatType(*flat));
  return flat;
}

}  // namespace harl::mpi
