// The bytes of a trace (docs/reference/formats/trace.md). The writer and the reader share only
// this.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <string>
#include <string_view>

#include "runtime/base/checksum.hpp"

namespace harl::trace_format {

static_assert(std::endian::native == std::endian::little, "chunk headers are little-endian");

inline constexpr std::array<char, 7> kMagic = {'H', 'A', 'R', 'L', 't', 'r', 'c'};
inline constexpr std::uint8_t kVersion = 2;
inline constexpr std::uint32_t kMaxChunkBytes = 256 * 1024;
inline constexpr std::uint64_t kTickNs = 32;
inline constexpr std::uint32_t kSpooled = 1;

struct ChunkHeader {
  std::array<char, 7> magic = kMagic;
  std::uint8_t version = kVersion;
  std::uint64_t check = 0;  // from check_word(); one word, so that a kill cannot tear it
  std::uint32_t capacity = 0;
  std::uint32_t flags = 0;
  std::int32_t pid = 0;
  std::int32_t rank = -1;
  std::uint64_t epoch_ns = 0;  // the time of day at tick 0
};
static_assert(sizeof(ChunkHeader) == 40);

// The header's `check` for a chunk whose first bytes are `used`. Its low half is their length, and
// its high half the checksum of those that follow the word itself.
inline std::uint64_t check_word(std::string_view used) {
  return checksum(used.substr(16)) << 32 | used.size();
}

// Tags 0x07 to 0x7f are free.
inline constexpr std::uint8_t kEnd = 0;
inline constexpr std::uint8_t kName = 1;
inline constexpr std::uint8_t kFile = 2;
inline constexpr std::uint8_t kThread = 3;
inline constexpr std::uint8_t kRoute = 4;
inline constexpr std::uint8_t kBlocks = 5;
inline constexpr std::uint8_t kView = 6;
inline constexpr std::uint8_t kRequest = 0x80;

// The other bits of a request's tag.
inline constexpr std::uint8_t kOperationBits = 0x03;
inline constexpr std::uint8_t kSameSize = 0x04;
inline constexpr int kJumpShift = 3;
inline constexpr std::uint8_t kFreeBits = 0x60;

// The flags of a kBlocks record, beside kOperationBits.
inline constexpr std::uint8_t kCollective = 0x04;
inline constexpr std::uint8_t kContinues = 0x08;
inline constexpr std::uint8_t kSameCall = 0x10;
inline constexpr std::uint8_t kStrided = 0x20;
inline constexpr std::uint8_t kBlocksFlags = 0x3f;

// The unit of the jump from the end of the request before, as a shift. Code 0 is no jump.
inline constexpr std::array<int, 4> kJumpUnits = {0, 0, 9, 12};

constexpr std::uint64_t zigzag(std::int64_t value) {
  return static_cast<std::uint64_t>(value) << 1 ^ static_cast<std::uint64_t>(value >> 63);
}
constexpr std::uint64_t unzigzag(std::uint64_t value) { return value >> 1 ^ (0 - (value & 1)); }

// Where the chunk at `offset` of a trace is filled, if the trace's file system cannot map it.
std::string spool_path(std::string_view trace_path, std::uint64_t offset);

}  // namespace harl::trace_format
