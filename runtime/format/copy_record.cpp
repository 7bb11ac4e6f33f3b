#include "runtime/format/copy_record.hpp"

#include <array>
#include <climits>

#include "runtime/base/checksum.hpp"
#include "runtime/base/clock.hpp"
#include "runtime/format/words.hpp"
#include "runtime/layout/range.hpp"

namespace harl {
namespace {

constexpr std::string_view kCopyMagic = "HARLCOPY";
constexpr std::uint64_t kCopyVersion = 1;

template <class Header>
auto words_of(Header& header) {
  return std::array{&header.data.high,
                    &header.data.low,
                    &header.shape,
                    &header.original.size,
                    &header.original.inode,
                    &header.original.modified_ns,
                    &header.original.changed_ns,
                    &header.blocks,
                    &header.path_length,
                    &header.benefit};
}

}  // namespace

FileVersion FileVersion::of(const struct stat& status) {
  return {static_cast<std::uint64_t>(status.st_size), status.st_ino, nanoseconds(status.st_mtim),
          nanoseconds(status.st_ctim)};
}

std::uint64_t CopyHeader::sum_of(std::uint64_t block, const char* bytes) const {
  return data_checksum({bytes, kCopyBlock}, data.low + block) | 1;
}

std::string format_copy_header(const CopyHeader& header) {
  std::string bytes(kCopyMagic);
  put(bytes, kCopyVersion);
  for (const std::uint64_t* word : words_of(header)) put(bytes, *word);
  bytes.resize(CopyHeader::kSize - 8);
  put(bytes, checksum(bytes));
  return bytes;
}

std::optional<CopyHeader> parse_copy_header(std::string_view bytes) {
  if (bytes.size() < CopyHeader::kSize || !bytes.starts_with(kCopyMagic)) return std::nullopt;
  std::string_view sum = bytes.substr(CopyHeader::kSize - 8);
  std::string_view rest = bytes.substr(kCopyMagic.size());
  if (take(sum) != checksum(bytes.substr(0, CopyHeader::kSize - 8)) || take(rest) != kCopyVersion)
    return std::nullopt;
  CopyHeader header;
  for (std::uint64_t* word : words_of(header)) *word = take(rest);
  if (header.blocks > kMaxOffset / kCopyBlock || header.path_length > PATH_MAX) return std::nullopt;
  return header;
}

Id copy_key(std::string_view path) { return {checksum(path), data_checksum(path, 0)}; }

}  // namespace harl
