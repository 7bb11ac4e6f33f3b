// The text that stands at a placed file's path (docs/reference/formats/store.md).
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "runtime/base/id.hpp"
#include "runtime/base/result.hpp"
#include "runtime/base/text.hpp"
#include "runtime/format/options.hpp"

namespace harl {

// A pointer is the last kPointerSize bytes of a file whose size leaves that remainder. At rest it
// is the whole file. While data moves in or out it trails the data, so that one append or one
// truncate switches the file between plain and placed.
inline constexpr std::uint64_t kPointerSize = 1531;
inline constexpr std::uint64_t kPointerPeriod = 64 * kKiB;

inline bool may_be_pointer(mode_t mode, std::uint64_t size) {
  return S_ISREG(mode) && size % kPointerPeriod == kPointerSize;
}
inline bool may_be_pointer(const struct stat& status) {
  return may_be_pointer(status.st_mode, static_cast<std::uint64_t>(status.st_size));
}

// All that changes as a file is written lies from here on: in one disk sector, which no power cut
// can tear.
inline constexpr std::uint64_t kPointerTail = 1024;

struct Pointer {
  Id file;
  uid_t user = 0;  // the number in the name of the folders that hold the pieces
  Id home_id;
  std::string home;  // the device directory that holds the record
  Handle handle;

  std::uint64_t generation = 0;  // see State
  // What stat needs. Absent while the file is being written.
  struct AtRest {
    std::uint64_t size = 0;
    std::uint64_t blocks = 0;
    friend bool operator==(const AtRest&, const AtRest&) = default;
  };
  std::optional<AtRest> at_rest = {};
  // It has neither of those, and the file's mtime is that of its backing files.
  bool version_1 = false;

  friend bool operator==(const Pointer&, const Pointer&) = default;
};

// In the version that the value has. Fails only if the home's path is too long.
Result<std::string> format_pointer(const Pointer& pointer);

// Nothing if the bytes are not meant as a pointer; an error if they are, but are damaged.
Result<std::optional<Pointer>> parse_pointer(std::string_view bytes);

// Whether a file that starts with these bytes holds a recognisable part of a pointer. It looks at
// up to kPointerSize of them, and needs at least kShortestRemnant.
bool resembles_pointer(std::string_view bytes);
inline constexpr std::uint64_t kShortestRemnant = 15;

// The error for such a file.
Failure damaged_pointer();

}  // namespace harl
