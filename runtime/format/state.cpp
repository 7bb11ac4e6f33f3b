#include "runtime/format/state.hpp"

#include "runtime/base/checksum.hpp"
#include "runtime/format/words.hpp"

namespace harl {
namespace {

constexpr std::string_view kStateMagic = "HARLSTAT";
constexpr std::uint64_t kStateVersion = 2;
constexpr std::uint64_t kSpilled = std::uint64_t{1} << 63;
constexpr std::uint64_t kNamesSynced = 8;
constexpr std::uint64_t kCutting = 16;
constexpr int kPhaseShift = 8;
constexpr int kWidthShift = 16;
constexpr std::size_t kAfterParts = 72 + 24 * kMaxParts;
static_assert(kAfterParts == kGenerationOffset);

// The words that follow the parts, in order. In version 1 they are all zero.
auto later_words(auto& state) {
  return std::array{
      &state.generation,        &state.oldest_generation,     &state.oldest_writer,
      &state.handle_version,    &state.summary.size,          &state.summary.blocks,
      &state.summary.lengths,   &state.summary.changed_ns,    &state.site.device,
      &state.site.file_system,  &state.maker.inode.number,    &state.maker.inode.birth_ns,
      &state.maker.site.device, &state.maker.site.file_system};
}

// Version 1 had a flag for each phase, and never told the size.
Phase phase_of_version_1(std::uint64_t flags) {
  if ((flags & 4) != 0) return Phase::unlinked;
  if ((flags & 32) != 0) return Phase::draft;
  if ((flags & 2) != 0) return Phase::unlinking;
  return (flags & 1) != 0 ? Phase::moving : Phase::writing;
}

std::string take_path(std::string_view& rest) {
  const std::string_view path = rest.substr(0, rest.find('\0'));
  rest.remove_prefix(std::min(rest.size(), path.size() + 1));
  return std::string(path);
}

}  // namespace

std::string format_state(const State& state) {
  const auto flag = [](bool set, std::uint64_t bit) { return set ? bit : 0; };
  std::string out;
  out.reserve(kStateSize + kPathsSize);
  out += kStateMagic;
  put(out, kStateVersion);
  put(out, flag(state.names_synced, kNamesSynced) | flag(state.cutting.has_value(), kCutting) |
               static_cast<std::uint64_t>(state.phase) << kPhaseShift |
               static_cast<std::uint64_t>(state.width) << kWidthShift |
               std::uint64_t{state.watched_by} << 32);
  for (const Inode& owner : state.owners) {
    put(out, owner.number);
    put(out, owner.birth_ns);
  }
  put(out, state.cutting.value_or(0));
  put(out, state.parts.size());
  for (const PartState& part : state.parts) {
    put(out, part.quota | flag(part.spilled, kSpilled));
    for (const std::uint64_t length : part.synced) put(out, length);
  }
  out.resize(kAfterParts);
  for (const std::uint64_t* word : later_words(state)) put(out, *word);
  out.resize(kStateSize - 8);
  put(out, checksum(out));
  for (const std::string* path : {&state.site.path, &state.maker.site.path}) {
    if (out.size() + path->size() < kStateSize + kPathsSize) out += *path;
    out += '\0';
  }
  out.resize(kStateSize + kPathsSize);
  return out;
}

Result<State> parse_state(std::string_view bytes) {
  if (bytes.size() < kStateSize || !bytes.starts_with(kStateMagic))
    return fail(EIO, "it is no record");
  std::string_view rest = bytes.substr(0, kStateSize - 8);
  std::string_view sum = bytes.substr(rest.size());
  if (take(sum) != checksum(rest)) return fail(EIO, "its state fails the checksum");
  rest.remove_prefix(kStateMagic.size());
  const std::uint64_t version = take(rest);
  if (version > kStateVersion) return fail(ENOTSUP, "a newer HARL wrote it; upgrade HARL");

  State state;
  const std::uint64_t flags = take(rest);
  state.phase = version == 1 ? phase_of_version_1(flags) : static_cast<Phase>(flags >> kPhaseShift);
  state.width = static_cast<Width>(flags >> kWidthShift);
  state.names_synced = (flags & kNamesSynced) != 0;
  state.watched_by = static_cast<std::uint32_t>(flags >> 32);
  for (Inode& owner : state.owners) owner = {take(rest), take(rest)};
  const std::uint64_t cutting = take(rest);
  if ((flags & kCutting) != 0) state.cutting = cutting;
  const std::uint64_t count = take(rest);
  std::uint64_t largest = cutting;
  state.parts.resize(std::min<std::uint64_t>(count, kMaxParts));
  for (PartState& part : state.parts) {
    const std::uint64_t quota = take(rest);
    part = {quota & ~kSpilled, (quota & kSpilled) != 0, {take(rest), take(rest)}};
    largest = std::max({largest, part.synced[0], part.synced[1]});
  }
  rest = bytes.substr(kAfterParts);
  for (std::uint64_t* word : later_words(state)) *word = take(rest);
  if (count > kMaxParts || std::max(largest, state.summary.size) > kMaxOffset ||
      state.phase > Phase::unlinked || state.width > Width::widening) {
    return fail(EIO, "its state is out of range");
  }
  rest = bytes.substr(kStateSize, kPathsSize);
  state.site.path = take_path(rest);
  state.maker.site.path = take_path(rest);
  return state;
}

}  // namespace harl
