#include "runtime/buffer/load.hpp"

#include <bit>
#include <deque>
#include <map>

#include "runtime/base/section.hpp"
#include "runtime/dispatch/workers.hpp"
#include "runtime/file/transfer.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kFrame = Frames::kFrame;
constexpr std::uint64_t kBlock = Frames::kBlock;

struct LoadRequest {
  LoadSource source;
  Range packed;
  std::uint64_t limit;
  std::uint64_t reached = 0;
  Pending claiming = {};
};

// A claimed block, which is there once each backing file that holds some of it has been read.
struct ClaimedBlock {
  std::size_t frame = 0;
  std::uint32_t bit = 0;
  Piece piece;
  std::atomic<std::uint32_t> awaited = 0;
  std::atomic<bool> failed = false;
  std::atomic<bool> doubtful = false;

  [[nodiscard]] bool is_published_with(const ClaimedBlock& other) const {
    return frame == other.frame && failed.load() == other.failed.load() &&
           doubtful.load() == other.doubtful.load();
  }
};

// What one backing file holds of a load.
struct Share {
  struct Holding {
    ClaimedBlock* block;
    std::uint64_t bytes;
  };
  std::vector<Holding> holdings;
  Range backing;  // where it starts, and its bytes
};

struct Load {
  std::deque<ClaimedBlock> blocks;
  std::map<std::uint32_t, Share> shares;  // by part

  void add(const PartMap& map, const Frames::Claim& claim, std::uint64_t start) {
    for (std::uint32_t left = claim.blocks; left != 0; left &= left - 1) {
      const auto index = static_cast<std::uint32_t>(std::countr_zero(left));
      ClaimedBlock& block = blocks.emplace_back();
      block.frame = claim.frame;
      block.bit = 1U << index;
      block.piece = {start + index * kBlock, claim.data + index * kBlock, kBlock};
      for (std::uint64_t at = block.piece.offset; at < block.piece.end();) {
        const Location place = map.locate_packed(at);
        const std::uint64_t length = std::min(place.length, block.piece.end() - at);
        Share& share = shares.try_emplace(place.device, Share{{}, {place.offset, 0}}).first->second;
        if (share.holdings.empty() || share.holdings.back().block != &block) {
          share.holdings.push_back({&block, 0});
          ++block.awaited;
        }
        share.holdings.back().bytes += length;
        share.backing.length += length;
        at += length;
      }
    }
  }
};

// How many of the holdings make the next transfer. The block with the end of the file goes alone,
// so that only its zeros are in doubt.
std::size_t next_transfer(std::span<const Share::Holding> left, std::uint64_t limit) {
  std::size_t count = 1;
  for (std::uint64_t bytes = left.front().bytes; count < left.size(); ++count) {
    bytes += left[count].bytes;
    if (bytes > Turns::kLarge || left[count].block->piece.end() > limit) break;
  }
  return count;
}

// Publishes the blocks that waited only for this transfer. Each call takes the buffer's mutex and
// wakes the frame's readers, so neighbours in a frame that fared alike go together.
void end_transfer(Frames& frames, std::span<const Share::Holding> taken, bool failed,
                  bool past_end) {
  const ClaimedBlock* first = nullptr;  // of those in `bits`
  std::uint32_t bits = 0;
  const auto publish = [&] {
    if (first == nullptr) return;
    frames.publish(first->frame, std::exchange(bits, 0), !first->failed.load(),
                   first->doubtful.load());
  };
  for (const auto [block, bytes] : taken) {
    if (failed) block->failed.store(true);
    if (past_end) block->doubtful.store(true);
    if (--block->awaited > 0) continue;
    if (first == nullptr || !first->is_published_with(*block)) {
      publish();
      first = block;
    }
    bits |= block->bit;
  }
  publish();
}

void fetch(const LoadSource& source, std::uint32_t part, const Share& share, std::uint64_t limit) {
  Backing& backing = source.backing;
  const auto index = backing.turn_of(backing.map().parts()[part].device);
  const std::shared_ptr<Turns> turns =
      index && !source.cancelled.load() ? backing.turns() : nullptr;
  Turns::Turn turn(turns.get(), index.value_or(0), share.backing.length,
                   backing.record().file.low + share.backing.offset);
  std::vector<Piece> pieces;
  for (std::span left(share.holdings); !left.empty(); left = left.subspan(pieces.size())) {
    const auto taken = left.first(next_transfer(left, limit));
    pieces.clear();
    for (const Share::Holding& holding : taken) pieces.push_back(holding.block->piece);
    Transferred outcome;
    const bool wanted = !source.cancelled.load();
    if (wanted) {
      outcome =
          transfer(backing, Direction::read, pieces, kMaxOffset, false, Offsets::packed, part);
    }
    end_transfer(source.frames, taken, !wanted || outcome.error, outcome.past_end);
  }
  if (source.cancelled.load()) turn.cut_short();
}

void load(LoadRequest& request) {
  const LoadSource source = request.source;
  const Range packed = request.packed;
  const std::optional<std::uint32_t> loader = source.frames.begin_load();
  const std::uint64_t limit = request.limit;
  Load claimed;
  std::uint64_t at = packed.offset;
  while (loader && at < packed.end()) {
    const std::uint64_t start = at / kFrame * kFrame;
    const std::uint64_t end = std::min(packed.end(), start + kFrame);
    const auto claim = source.frames.claim(*loader, source.key(at), at - start, end - start);
    if (!claim) break;
    claimed.add(source.backing.map(), *claim, start);
    at = end;
  }
  request.reached = at;
  request.claiming.end();

  std::vector<const std::pair<const std::uint32_t, Share>*> jobs;
  for (const auto& job : claimed.shares) jobs.push_back(&job);
  run_together(jobs.size(),
               [&](std::size_t i) { fetch(source, jobs[i]->first, jobs[i]->second, limit); });
  if (loader) source.frames.end_load(*loader);
}

void* load_in_background(void* argument) {
  Section::enter_for_good();
  LoadRequest& request = *static_cast<LoadRequest*>(argument);
  Pending& pending = request.source.pending;
  load(request);
  pending.end();
  background_work.end();
  return nullptr;
}

}  // namespace

Frames::Key LoadSource::key(std::uint64_t packed) const {
  // The block outlives a migration, after which the same offsets hold other bytes.
  return {control.instance.load() + backing.record().file.low, packed / kFrame,
          control.epoch.load() + control.writes.changes.stamp(packed)};
}

std::uint64_t start_load(const LoadSource& source, Range packed, std::uint64_t limit) {
  if (Section::alone()) return packed.offset;  // a fork is under way
  LoadRequest request{source, packed, limit};
  request.claiming.begin();
  source.pending.begin();
  background_work.begin();
  if (!start_thread(load_in_background, &request)) {
    source.pending.end();
    background_work.end();
    return packed.offset;
  }
  request.claiming.await();
  return request.reached;
}

}  // namespace harl
