// A size without a unit means bytes. Where it is tiny, someone has probably left out the unit.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "runtime/base/text.hpp"

namespace harl {

struct Config;

// The least that anyone is likely to mean.
inline constexpr std::uint64_t kLeastLikelyPiece = 4 * kKiB;  // of a file, such as a stripe
inline constexpr std::uint64_t kLeastLikelyAmount = kMiB;     // of memory or space, or in a second

// A warning, if `words` is a number without a unit between 0 and `least_likely`. `setting` names
// the option or the key.
inline std::optional<std::string> doubt_about_size(std::string_view setting, std::string_view words,
                                                   std::uint64_t least_likely) {
  const std::size_t first = words.find_first_not_of(" \t");
  if (first == std::string_view::npos) return std::nullopt;
  words = words.substr(first, words.find_last_not_of(" \t") + 1 - first);
  const std::uint64_t bytes = parse_number(words).value_or(0);
  if (bytes == 0 || bytes >= least_likely) return std::nullopt;
  const bool is_piece = least_likely == kLeastLikelyPiece;
  return text(setting, " ", bytes, " means ", bytes, bytes == 1 ? " byte" : " bytes",
              "; add a unit, as in ", bytes, is_piece ? "K" : "M", " or ", bytes,
              is_piece ? "M" : "G", ", or write ", bytes, "B if you mean it");
}

// Those of the config file at `path`, which gave `config`. It reads the file only if a size is
// tiny.
std::vector<std::string> doubts_about_config(const std::string& path, const Config& config);

}  // namespace harl
