// The part of a placed file's record that changes (docs/reference/formats/store.md).
#pragma once

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "runtime/format/life.hpp"
#include "runtime/format/part_map.hpp"

namespace harl {

// One page, so that a kill cannot tear a rewrite. The paths have a page of their own.
inline constexpr std::size_t kStateSize = 4096;
inline constexpr std::size_t kPathsSize = 4096;
// Of that word in the state, for those who want nothing else.
inline constexpr std::size_t kGenerationOffset = 3912;

// One of the parts that PartMap lists.
struct PartState {
  std::uint64_t quota = kMaxOffset;  // how far its backing file may grow
  bool spilled = false;              // the quota is final, and the rest lies in a file on an HDD
  // The lengths of the backing file and the spill file at the last sync. A shorter file has lost
  // data; without these it could not be told from one that ends in a hole.
  std::array<std::uint64_t, 2> synced = {};
  friend bool operator==(const PartState&, const PartState&) = default;
};

// The file as its last writer left it.
struct Summary {
  std::uint64_t size = 0;  // lowered by a truncation, so the file is never shorter
  std::uint64_t blocks = 0;
  std::uint64_t lengths = 0;     // of all backing files together
  std::uint64_t changed_ns = 0;  // the latest of their ctimes
  friend bool operator==(const Summary&, const Summary&) = default;
};

// A file that is expected to stay within its first stripe starts with that one backing file, and
// no spare record. The rest are made before it grows beyond that, is synced, or is written again.
enum class Width : std::uint8_t { full = 0, narrow = 1, widening = 2 };

struct State {
  Phase phase = Phase::draft;
  Width width = Width::full;
  bool names_synced = false;  // the pieces' directory entries are on disk
  // The pointers that own the data; any other is a copy. fsck adds the second when it rebuilds
  // one, since the first may only have been moved out of sight.
  std::array<Inode, 2> owners = {};
  std::optional<std::uint64_t> cutting;  // a truncation to this size has begun
  std::vector<PartState> parts;
  // The node that is migrating the file. Any other that changes the file clears this, which stops
  // it.
  std::uint32_t watched_by = 0;

  // Rises whenever writing begins, so a copy of an earlier pointer is known to be out of date.
  std::uint64_t generation = 0;
  // The generation of the pointer that was last synced; a power cut may bring it back.
  std::uint64_t oldest_generation = 0;
  std::uint64_t oldest_writer = 0;   // the process that began that generation
  std::uint64_t handle_version = 0;  // of the pointer, once its options have been changed
  Summary summary;

  Site site;     // of the pointer
  Origin maker;  // the directory of the workspace that it belongs to; unknown before version 2

  [[nodiscard]] bool owned_by(const Inode& inode) const {
    return owners[0].is(inode) || owners[1].is(inode);
  }
  [[nodiscard]] bool has_two_owners() const { return owners[1].number != 0; }

  // Requires that `inode` is one of two owners.
  void disown(const Inode& inode) { owners = {owners[owners[0].is(inode) ? 1 : 0], Inode{}}; }

  friend bool operator==(const State&, const State&) = default;
};

// The state's page and the paths' page, always in the newest version.
std::string format_state(const State& state);

// Any released version. Without the second page, the paths are empty.
Result<State> parse_state(std::string_view bytes);

}  // namespace harl
