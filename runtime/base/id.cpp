#include "runtime/base/id.hpp"

#include <sys/random.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <utility>

#include "runtime/base/checksum.hpp"
#include "runtime/base/clock.hpp"
#include "runtime/base/text.hpp"

namespace harl {
namespace {

// For a sandbox that forbids getrandom. Ids must differ, but need not be hard to guess.
std::uint64_t unique_number() {
  static constinit std::atomic<std::uint64_t> calls = 0;
  utsname node{};
  ::uname(&node);
  return checksum(text(std::string_view(node.nodename), " ", ::getpid(), " ", ::time(nullptr), " ",
                       monotonic_ns(), " ", calls++));
}

}  // namespace

void Id::randomise(std::span<Id> ids) {
  if (std::cmp_equal(::getrandom(ids.data(), ids.size_bytes(), 0), ids.size_bytes())) return;
  for (Id& id : ids) id = {unique_number(), unique_number()};
}

Id Id::random() {
  Id id;
  randomise({&id, 1});
  return id;
}

std::optional<Id> Id::parse(std::string_view hex) {
  if (hex.size() != 32) return std::nullopt;
  const auto high = parse_number(hex.substr(0, 16), 16);
  const auto low = parse_number(hex.substr(16), 16);
  if (!high || !low) return std::nullopt;
  return Id{*high, *low};
}

std::string Id::hex() const { return to_hex(high) + to_hex(low); }

}  // namespace harl
