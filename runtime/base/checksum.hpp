#pragma once

#include <cstdint>
#include <string_view>

namespace harl {

// XXH64 with seed 0. Every on-disk format uses it, so it can never change.
std::uint64_t checksum(std::string_view bytes);

// XXH3 in 64 bits, which is several times as fast on long inputs. It can never change either.
std::uint64_t data_checksum(std::string_view bytes, std::uint64_t seed);

}  // namespace harl
