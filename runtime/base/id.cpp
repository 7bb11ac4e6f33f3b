#include "runtime/base/id.hpp"

#include <sys/random.h>

#include <cerrno>
#include <random>

#include "runtime/base/text.hpp"

namespace harl {

Id Id::random() {
  Id id;
  if (::getrandom(&id, sizeof id, 0) == sizeof id) return id;
  std::random_device device;  // a sandbox may forbid getrandom
  std::uniform_int_distribution<std::uint64_t> any;
  return {any(device), any(device)};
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
