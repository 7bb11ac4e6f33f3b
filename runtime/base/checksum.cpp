#include "runtime/base/checksum.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace harl {

std::uint64_t checksum(std::string_view bytes) { return XXH64(bytes.data(), bytes.size(), 0); }

std::uint64_t data_checksum(std::string_view bytes, std::uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

}  // namespace harl
