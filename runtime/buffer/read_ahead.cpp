#include "runtime/buffer/read_ahead.hpp"

#include <cstring>

#include "runtime/base/addresses.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kLargestSegment = 16 * kMiB;
constexpr std::uint64_t kProofRequests = 3;
constexpr double kStrongLocality = 0.75;

std::uint64_t round_up(std::uint64_t value, std::uint64_t unit) {
  return (value + unit - 1) / unit * unit;
}

// The request in packed order. Empty unless it is one unbroken range there, of at most `most`
// bytes.
void pack(const Remap& remap, std::span<const Piece> pieces, std::uint64_t size, std::uint64_t most,
          std::vector<Piece>& packed) {
  if (bytes_before(pieces, size) > most) return;
  for (Piece rest : pieces) {
    while (rest.length > 0 && rest.offset < size) {
      const Range place = remap.pack(rest.offset);
      const std::size_t length = std::min({place.length, rest.length, size - rest.offset});
      packed.push_back({place.offset, rest.data, length});
      rest = {rest.offset + length, rest.data + length, rest.length - length};
    }
  }
  std::sort(packed.begin(), packed.end(),
            [](const Piece& a, const Piece& b) { return a.offset < b.offset; });
  const auto apart = [](const Piece& a, const Piece& b) { return a.end() != b.offset; };
  if (std::adjacent_find(packed.begin(), packed.end(), apart) != packed.end()) packed.clear();
}

// A bad address is for the kernel to find, in a read from the devices.
bool can_be_filled(std::span<const Piece> pieces) {
  AddressCheck check(AddressCheck::Need::writable);
  for (const Piece& piece : pieces) check.add(piece.data, piece.length);
  return check.passes();
}

Frames::Found copy_out(const LoadSource& source, std::span<const Piece> packed) {
  Frames::Found worst = Frames::Found::yes;
  const std::uint64_t last = packed.back().end();
  for (std::uint64_t at = packed.front().offset; at < last;) {
    const std::uint64_t start = at / Frames::kFrame * Frames::kFrame;
    const std::uint64_t end = std::min(last, start + Frames::kFrame);
    while (packed.front().end() <= at) packed = packed.subspan(1);
    const Frames::Found found =
        source.frames.read(source.key(at), at - start, end - start, [&](const char* frame) {
          for (const Piece& piece : packed) {
            if (piece.offset >= end) break;
            const std::uint64_t from = std::max(piece.offset, at);
            std::memcpy(piece.data + (from - piece.offset), frame + (from - start),
                        std::min(piece.end(), end) - from);
          }
        });
    if (found == Frames::Found::no) return found;
    if (found == Frames::Found::doubtful) worst = found;
    at = end;
  }
  return worst;
}

}  // namespace

void ReadAhead::distrust(const Stream& stream) {
  const std::uint64_t wasted = stream.loaded - std::min(stream.loaded, stream.next);
  if (wasted > stream.bytes / 4) proof_ = std::max(proof_, 2 * (stream.bytes + wasted));
}

ReadAhead::Stream& ReadAhead::follow(Range request, std::uint64_t segment) {
  // A stream that is being loaded for may skip ahead, as a rank does that shares it with others.
  auto stream = std::find_if(streams_.begin(), streams_.end(), [&](const Stream& s) {
    return request.offset == s.next ||
           (request.offset > s.next && request.offset < std::min(s.loaded, s.next + segment));
  });
  if (stream == streams_.end()) {
    stream = std::min_element(streams_.begin(), streams_.end(),
                              [](const Stream& a, const Stream& b) { return a.used < b.used; });
    distrust(*stream);
    *stream = {.start = request.offset};
  }
  stream->next = request.end();
  stream->bytes += request.length;
  ++stream->requests;
  stream->used = ++clock_;
  return *stream;
}

void ReadAhead::load_ahead(const LoadSource& source, Stream& stream, Range request,
                           std::uint64_t segment, bool strong, std::uint64_t limit) {
  // Where requests skip, their own bytes prove nothing about the bytes between them.
  const bool in_order = stream.requests >= kProofRequests && stream.bytes >= proof_ &&
                        stream.bytes == request.end() - stream.start;
  if (!in_order && !(strong && proof_ <= 4 * segment)) return;

  // The window grows with the stream, and is topped up when half of it has been used. From the size
  // of a segment on, whole ones are loaded, the next while this one is read.
  const std::uint64_t window = std::max(4 * stream.bytes, 2 * Frames::kBlock);
  const bool whole = strong || window >= segment;
  if (!whole && stream.loaded > request.end() + window / 2) return;
  const std::uint64_t goal = std::min(whole ? round_up(request.end() + segment, segment)
                                            : round_up(request.end() + window, Frames::kBlock),
                                      limit);
  for (std::uint64_t at = std::max(stream.loaded, request.offset); at < goal;) {
    const std::uint64_t end = std::min(goal, round_up(at + 1, segment));
    at = start_load(source, {at, end - at}, limit);
    stream.loaded = at;
    if (at < end) break;
  }
}

std::unique_ptr<ReadCache> ReadAhead::make(Backing& backing) {
  return Frames::configured() ? std::make_unique<ReadAhead>(backing) : nullptr;
}

ReadCache::Answer ReadAhead::read(Control& control, std::uint64_t segment,
                                  std::span<const Piece> pieces, std::uint64_t size) {
  segment = round_up(std::min(segment, kLargestSegment), Frames::kBlock);
  const Remap& remap = backing_.layout().remap();
  std::vector<Piece> packed;
  pack(remap, pieces, size, segment / 2, packed);
  if (packed.empty() || !can_be_filled(packed)) return Answer::none;
  const Range request{packed.front().offset, packed.back().end() - packed.front().offset};

  std::unique_lock lock(mutex_);
  if (!frames_ && !unavailable_) frames_ = Frames::join();
  unavailable_ = !frames_;
  if (unavailable_) return Answer::none;
  const std::shared_ptr<Frames> frames = frames_;
  const LoadSource source{*frames, backing_, control, pending_, cancelled_};
  const std::uint64_t index = request.offset / segment;
  const std::uint64_t within = std::min(request.end(), (index + 1) * segment) - request.offset;
  const std::size_t capacity = frames->count() * Frames::kFrame / segment;
  const bool strong = control.usage.touch(index, segment, within, capacity) >= kStrongLocality;
  if (within < request.length)
    control.usage.touch(index + 1, segment, request.length - within, capacity);
  Stream& stream = follow(request, segment);
  load_ahead(source, stream, request, segment, strong, remap.hull({0, size}).end());
  const bool expected = stream.loaded >= request.end();
  lock.unlock();

  const Frames::Found found = copy_out(source, packed);
  if (found == Frames::Found::no &&
      expected) {  // a write has overtaken the load, or it was evicted
    lock.lock();
    if (stream.next == request.end()) {
      distrust(stream);
      stream = {};
    }
  }
  if (found == Frames::Found::no) return Answer::none;
  return found == Frames::Found::yes ? Answer::sure : Answer::doubtful;
}

void ReadAhead::stop() {
  const std::lock_guard lock(mutex_);
  cancelled_.store(true);
  pending_.await();
  cancelled_.store(false);
  frames_ = nullptr;
  streams_ = {};
}

}  // namespace harl
