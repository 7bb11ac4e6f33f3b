// Text as people type and save it.
#pragma once

#include <cstdint>
#include <span>
#include <string>

#include "runtime/base/result.hpp"

namespace harl {

// UTF-8 without a byte-order mark and with "\n" line ends, from UTF-8 or UTF-16.
std::string decode_text(std::string_view bytes);

std::string lower_case(std::string_view words);
std::string_view trim(std::string_view words);

// "4096", "64K", "1.5 GiB", "2mb". All units are binary.
Result<std::uint64_t> parse_size(std::string_view words);

// The shortest form that parse_size reads back exactly.
std::string exact_size(std::uint64_t bytes);

// "did you mean X?" if a choice is close to `word`, else "use one of A, B".
std::string suggest(std::string_view word, std::span<const std::string_view> choices);

}  // namespace harl
