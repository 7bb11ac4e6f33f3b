#include "runtime/format/options.hpp"

#include <algorithm>
#include <array>

namespace harl {
namespace {

constexpr int kValueBits = 59;
constexpr std::uint64_t kValueMask = (std::uint64_t{1} << kValueBits) - 1;

// By index, which is frozen.
constexpr std::array kOptions = {&FileOptions::segment,          &FileOptions::small_limit,
                                 &FileOptions::early_write_back, &FileOptions::provisional,
                                 &FileOptions::read_through,     &FileOptions::read_around,
                                 &FileOptions::read_at_open};

}  // namespace

FileOptions options_of(const Handle& handle) {
  FileOptions options;
  for (const std::uint64_t parameter : handle.parameters) {
    const std::uint64_t index = parameter >> kValueBits;
    if (index < kOptions.size() && (handle.options >> index & 1) != 0)
      options.*kOptions[index] = parameter & kValueMask;
  }
  return options;
}

Handle with_options(Handle handle, const FileOptions& options) {
  std::erase_if(handle.parameters,
                [](std::uint64_t parameter) { return parameter >> kValueBits < kOptions.size(); });
  for (std::uint64_t index = 0; index < kOptions.size(); ++index) {
    const std::uint64_t value = std::min(options.*kOptions[index], kValueMask);
    handle.options &= ~(1U << index);
    if (value == 0) continue;
    handle.options |= 1U << index;
    handle.parameters.push_back(index << kValueBits | value);
  }
  return handle;
}

}  // namespace harl
