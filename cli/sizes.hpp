// Sizes that people type.
#pragma once

#include "runtime/workspace/doubtful_sizes.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl::cli {

// The value of an option. A malformed one is wrong usage. One that seems to lack its unit is taken
// as bytes, with a warning.
Result<std::uint64_t> size_argument(std::string_view option, std::string_view words,
                                    std::uint64_t least_likely = kLeastLikelyAmount);

void warn_of_missing_unit(std::string_view option, std::string_view words,
                          std::uint64_t least_likely);
void warn_of_missing_units(const Workspace& workspace);

}  // namespace harl::cli
