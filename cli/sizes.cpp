#include "cli/sizes.hpp"

#include "cli/command.hpp"
#include "cli/output.hpp"
#include "runtime/workspace/input.hpp"

namespace harl::cli {

Result<std::uint64_t> size_argument(std::string_view option, std::string_view words,
                                    std::uint64_t least_likely) {
  const Result<std::uint64_t> size = parse_size(words);
  if (!size) return wrong_usage(text(option, ": ", size.error().message));
  warn_of_missing_unit(option, words, least_likely);
  return *size;
}

void warn_of_missing_unit(std::string_view option, std::string_view words,
                          std::uint64_t least_likely) {
  if (const auto doubt = doubt_about_size(option, words, least_likely))
    complain("warning: " + *doubt);
}

void warn_of_missing_units(const Workspace& workspace) {
  for (const std::string& doubt : doubts_about_config(workspace.config_path(), workspace.config()))
    complain("warning: " + doubt);
}

}  // namespace harl::cli
