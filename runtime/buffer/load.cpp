#include "runtime/buffer/load.hpp"

#include <bit>
#include <list>
#include <map>

#include "runtime/base/section.hpp"
#include "runtime/dispatch/workers.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kFrame = Frames::kFrame;
constexpr std::uint64_t kBlock = Frames::kBlock;
constexpr std::uint32_t kSeveralParts = ~std::uint32_t{0};

struct Request {
  LoadSource source;
  Range packed;
  std::uint64_t limit;
  std::uint64_t reached = 0;
  Pending claiming = {};
};

// What one transfer fills.
struct Portion {
  std::size_t frame;
  std::uint32_t blocks;
  Piece piece;
};

// Portions by the one backing file that holds them, or under kSeveralParts.
using Queues = std::map<std::uint32_t, std::vector<Portion>>;

void enqueue(Queues& queues, const PartMap& map, const Frames::Claim& claim, std::uint64_t start,
             std::uint64_t limit) {
  for (std::uint32_t left = claim.blocks; left != 0; left &= left - 1) {
    const auto block = static_cast<std::uint32_t>(std::countr_zero(left));
    const Piece piece{start + block * kBlock, claim.data + block * kBlock, kBlock};
    const Run run = map.locate_packed(piece.offset);
    // Stripes of a few blocks would make transfers too small; those go out side by side instead.
    const Run earlier = map.locate_packed(piece.offset - std::min(piece.offset, 3 * kBlock));
    const bool long_run =
        run.length >= 4 * kBlock || (run.length >= kBlock && earlier.length >= 4 * kBlock);
    std::vector<Portion>& queue = queues[long_run ? run.device : kSeveralParts];
    // The block with the end of the file goes alone, so that only its zeros are in doubt.
    if (!queue.empty() && piece.end() <= limit && queue.back().frame == claim.frame &&
        queue.back().piece.end() == piece.offset) {
      queue.back().blocks |= 1U << block;
      queue.back().piece.length += kBlock;
    } else {
      queue.push_back({claim.frame, 1U << block, piece});
    }
  }
}

// Where the queue starts on each disk and how much it asks of it, by the index of its turn.
std::map<std::size_t, Range> turns_for(const Backing& backing, const std::vector<Portion>& queue) {
  std::map<std::size_t, Range> turns;
  for (const Portion& portion : queue) {
    for (std::uint64_t at = portion.piece.offset; at < portion.piece.end();) {
      const Run run = backing.map().locate_packed(at);
      const std::uint64_t length =
          std::min(std::max(run.length, 4 * kKiB), portion.piece.end() - at);
      if (const auto turn = backing.turn_of(backing.map().parts()[run.device].device))
        turns.try_emplace(*turn, Range{run.offset, 0}).first->second.length += length;
      at += length;
    }
  }
  return turns;
}

void fetch(const LoadSource& source, const std::vector<Portion>& queue) {
  const std::shared_ptr<Turns> turns = source.backing.turns();
  std::list<Turns::Turn> held;
  for (const auto& [turn, share] : turns_for(source.backing, queue)) {
    if (!source.cancelled.load())
      held.emplace_back(turns.get(), turn, share.length,
                        source.backing.record().file.low + share.offset);
  }
  for (const Portion& portion : queue) {
    Backing::Outcome outcome;
    const bool wanted = !source.cancelled.load();
    if (wanted)
      outcome = source.backing.transfer(Direction::read, {&portion.piece, 1}, kMaxOffset, false,
                                        Backing::Offsets::packed);
    source.frames.publish(portion.frame, portion.blocks, wanted && !outcome.error,
                          outcome.past_end);
  }
  for (Turns::Turn& turn : held) {
    if (source.cancelled.load()) turn.cut_short();
  }
}

void load(Request& request) {
  const LoadSource source = request.source;
  const Range packed = request.packed;
  const std::optional<std::uint32_t> loader = source.frames.begin_load();
  Queues queues;
  std::uint64_t at = packed.offset;
  while (loader && at < packed.end()) {
    const std::uint64_t start = at / kFrame * kFrame;
    const std::uint64_t end = std::min(packed.end(), start + kFrame);
    const auto claim = source.frames.claim(*loader, source.key(at), at - start, end - start);
    if (!claim) break;
    enqueue(queues, source.backing.map(), *claim, start, request.limit);
    at = end;
  }
  request.reached = at;
  request.claiming.end();

  std::vector<const std::vector<Portion>*> jobs;
  for (const auto& [part, queue] : queues) jobs.push_back(&queue);
  run_together(jobs.size(), [&](std::size_t i) { fetch(source, *jobs[i]); });
  if (loader) source.frames.end_load(*loader);
}

void* run(void* argument) {
  Section::enter_for_good();
  Request& request = *static_cast<Request*>(argument);
  Pending& pending = request.source.pending;
  load(request);
  pending.end();
  background_work.end();
  return nullptr;
}

}  // namespace

Frames::Key LoadSource::key(std::uint64_t packed) const {
  return {control.instance, packed / kFrame, control.stamp(packed)};
}

std::uint64_t start_load(const LoadSource& source, Range packed, std::uint64_t limit) {
  if (Section::alone()) return packed.offset;  // a fork is under way
  Request request{source, packed, limit};
  request.claiming.begin();
  source.pending.begin();
  background_work.begin();
  if (!start_thread(run, &request)) {
    source.pending.end();
    background_work.end();
    return packed.offset;
  }
  request.claiming.await();
  return request.reached;
}

}  // namespace harl
