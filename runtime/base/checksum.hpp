#pragma once

#include <cstdint>
#include <string_view>

namespace harl {

// XXH64 with seed 0. Every on-disk format uses it, so it can never change.
std::uint64_t checksum(std::string_view bytes);

}  // namespace harl
