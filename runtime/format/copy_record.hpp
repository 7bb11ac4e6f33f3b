// The record of an input's copy, as bytes and as values (docs/reference/formats/copies.md).
#pragma once

#include <optional>

#include "runtime/base/files.hpp"
#include "runtime/base/id.hpp"
#include "runtime/base/text.hpp"

namespace harl {

// A copy is filled and checked in blocks of this size, counted in packed offsets.
inline constexpr std::uint64_t kCopyBlock = 4 * kKiB;

// What `stat` says of a file for as long as its bytes stay the same.
struct FileVersion {
  std::uint64_t size = 0;
  std::uint64_t inode = 0;
  std::uint64_t modified_ns = 0;
  std::uint64_t changed_ns = 0;

  static FileVersion of(const struct stat& status);
  friend bool operator==(const FileVersion&, const FileVersion&) = default;
};

// A record is this header, a checksum for each block, the original's path, and the layout.
struct CopyHeader {
  static constexpr std::size_t kSize = 128;

  Id data;                    // names the backing files; drawn anew for each copy
  std::uint64_t shape = 0;    // the checksum of the layout's text
  FileVersion original = {};  // that was copied
  std::uint64_t blocks = 0;
  std::uint64_t path_length = 0;
  std::uint64_t benefit = 0;  // nanoseconds that a run saves for each MiB

  [[nodiscard]] static std::uint64_t sum_offset(std::uint64_t block) { return kSize + 8 * block; }
  [[nodiscard]] std::uint64_t path_offset() const { return sum_offset(blocks); }
  [[nodiscard]] std::uint64_t layout_offset() const { return path_offset() + path_length; }

  // What the record holds for a block with these bytes. Never 0, which stands for an absent one.
  [[nodiscard]] std::uint64_t sum_of(std::uint64_t block, const char* bytes) const;
};

std::string format_copy_header(const CopyHeader& header);
// Nothing if the bytes do not start with a sound header of this version.
std::optional<CopyHeader> parse_copy_header(std::string_view bytes);

// The directory in a user's folder that holds a workspace's copies, with a slash at its end.
inline std::string copies_subfolder(const Id& workspace) {
  return text("copies-", workspace.hex(), "/");
}

// Names the record of the copy of the file at this canonical path.
Id copy_key(std::string_view path);

}  // namespace harl
