#include "runtime/trace/writer.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstring>

#include "runtime/base/section.hpp"

namespace harl {
namespace {

using namespace trace_format;

// The most that one call appends, apart from the letters of a name.
constexpr std::size_t kRecordRoom = 128;
// More than a program writes between its exit handlers and its end.
constexpr std::uint32_t kMostLateRecords = 64;

[[gnu::tls_model("initial-exec")]] constinit thread_local int own_thread = 0;
[[gnu::tls_model("initial-exec")]] constinit thread_local std::size_t own_lane = 0;

// Never repeats within a process and its forked children, so old mentions cannot match.
constinit std::atomic<std::uint64_t> last_serial = 0;

// One record. Its tag goes in last: until then a reader takes the zero there for the end.
class PendingRecord {
 public:
  explicit PendingRecord(char*& cursor) : tag_(cursor++), cursor_(cursor) {}

  PendingRecord& number(std::uint64_t value) {
    char* at = cursor_;
    for (; value >= 0x80; value >>= 7) *at++ = static_cast<char>(value | 0x80);
    *at++ = static_cast<char>(value);
    cursor_ = at;
    return *this;
  }
  PendingRecord& letters(std::string_view words) {
    number(words.size());
    std::memcpy(cursor_, words.data(), words.size());
    cursor_ += words.size();
    return *this;
  }
  void commit(unsigned tag) {
    std::atomic_ref(*tag_).store(static_cast<char>(tag), std::memory_order_release);
  }

 private:
  char* tag_;
  char*& cursor_;
};

class KeepErrno {
 public:
  ~KeepErrno() { errno = saved_; }

 private:
  int saved_ = errno;
};

}  // namespace

TraceWriter::TraceWriter(ChunkSource::Directory directory, std::int32_t rank, Complaint complaint,
                         bool may_map)
    : source_(std::move(directory), rank, may_map), complaint_(std::move(complaint)) {}

TraceWriter::~TraceWriter() {
  flush();
  for (Lane& lane : lanes_) ChunkSource::release(lane.chunk);
}

inline void TraceWriter::name_thread(char*& cursor, Context& context) {
  if (own_thread == 0) own_thread = ::gettid();
  if (context.thread == own_thread) return;
  context.thread = own_thread;
  context.call = 0;
  PendingRecord(cursor).number(static_cast<std::uint64_t>(own_thread)).commit(kThread);
}

template <class Encode>
void TraceWriter::append_to(std::size_t index, Subject& file, int fd, Encode encode) {
  Lane& lane = lanes_[index];
  Subject::Mention& mention = file.mentions_[index];
  const std::size_t letters = mention.chunk == lane.serial ? 0 : file.name_.size();
  if (lane.used + kRecordRoom + letters > lane.chunk.capacity) [[unlikely]] {
    if (!renew(lane, kRecordRoom + file.name_.size())) return;
  }
  Context& context = lane.context;
  char* cursor = lane.chunk.bytes + lane.used;
  if (mention.chunk != lane.serial) {
    PendingRecord(cursor).letters(file.name_).commit(kName);
    mention = {lane.serial, context.names++};
  }
  if (context.file != mention.number || context.fd != fd) {
    PendingRecord(cursor).number(mention.number).number(zigzag(fd)).commit(kFile);
    context.file = mention.number;
    context.fd = fd;
  }
  encode(cursor, context);
  lane.used = static_cast<std::uint32_t>(cursor - lane.chunk.bytes);
  if (!lane.chunk.mapped && !lane.chunk.spooled) [[unlikely]] {
    save_late(lane);
  }
}

template <class Encode>
void TraceWriter::append(Subject& file, int fd, Encode encode) {
  if (stopped_.load(std::memory_order_relaxed)) return;
  for (std::size_t tried = 0, index = own_lane; tried < kLanes;
       ++tried, index = (index + 1) % kLanes) {
    if (lanes_[index].busy.exchange(true, std::memory_order_acquire)) continue;
    own_lane = index;
    append_to(index, file, fd, encode);
    lanes_[index].busy.store(false, std::memory_order_release);
    return;
  }
  const KeepErrno keep;
  const Section section;  // no handler can interrupt the holder of this lock
  const std::lock_guard lock(last_lane_);
  append_to(kLanes, file, fd, encode);
}

void TraceWriter::record(Subject& file, int fd, Operation operation, std::uint64_t offset,
                         std::uint64_t size, std::uint64_t start, std::uint64_t end) {
  append(file, fd, [&](char*& cursor, Context& context) {
    name_thread(cursor, context);
    PendingRecord request(cursor);
    unsigned tag = kRequest | static_cast<unsigned>(operation);
    if (const auto jump = static_cast<std::int64_t>(offset - context.end); jump != 0) {
      const unsigned unit = jump % 4096 == 0 ? 3 : jump % 512 == 0 ? 2 : 1;
      tag |= unit << kJumpShift;
      request.number(zigzag(jump >> kJumpUnits[unit]));
    }
    if (size == context.size) {
      tag |= kSameSize;
    } else {
      request.number(size);
    }
    const std::uint64_t first = start / kTickNs;
    const std::uint64_t last = std::max(end / kTickNs, first);
    request.number(zigzag(static_cast<std::int64_t>(first - context.tick)));
    request.number(last - first).commit(tag);
    context.end = offset + size;
    context.size = size;
    context.tick = last;
    context.call = 0;
  });
}

void TraceWriter::record(Subject& file, int fd, const MpiCall& call, const StridedBlocks& blocks,
                         bool continues) {
  append(file, fd, [&](char*& cursor, Context& context) {
    name_thread(cursor, context);
    const bool same_call = continues && context.call != 0 && context.call == call.start;
    PendingRecord record(cursor);
    record.number(static_cast<unsigned>(call.operation) | (call.collective ? kCollective : 0U) |
                  (continues ? kContinues : 0U) | (same_call ? kSameCall : 0U) |
                  (blocks.count > 1 ? kStrided : 0U));
    record.number(zigzag(blocks.offset - static_cast<std::int64_t>(context.end)))
        .number(blocks.size);
    if (blocks.count > 1)
      record.number(blocks.count).number(static_cast<std::uint64_t>(blocks.stride));
    if (!same_call) {
      const std::uint64_t first = call.start / kTickNs;
      const std::uint64_t last = std::max(call.end / kTickNs, first);
      record.number(zigzag(static_cast<std::int64_t>(first - context.tick))).number(last - first);
      record.number(call.datatype_size).number(call.datatype_blocks);
      context.tick = last;
    }
    record.commit(kBlocks);
    context.end = static_cast<std::uint64_t>(blocks.end());
    context.size = blocks.size;
    context.call = call.start;
  });
}

void TraceWriter::record(Subject& file, int fd, const MpiView& view) {
  append(file, fd, [&](char*& cursor, Context& /*context*/) {
    PendingRecord record(cursor);
    record.number(view.displacement).number(view.etype_size).number(view.filetype_size);
    record.number(view.filetype_extent).number(view.filetype_blocks).commit(kView);
  });
}

void TraceWriter::record(Subject& file, Route route) {
  append(file, -1, [&](char*& cursor, Context& /*context*/) {
    PendingRecord(cursor).number(static_cast<std::uint64_t>(route)).commit(kRoute);
  });
}

bool TraceWriter::renew(Lane& lane, std::size_t room) {
  const KeepErrno keep;
  const Section section;
  const std::lock_guard lock(source_mutex_);
  if (stopped_.load()) return false;
  const Status saved =
      lane.chunk.bytes == nullptr ? Status() : ChunkSource::save(lane.chunk, lane.used);
  Result<Chunk> next = saved.and_then([&] { return source_.take(room); });
  if (!next) {
    stop(next.error());
    return false;
  }
  ChunkSource::release(lane.chunk);
  lane.chunk = std::move(*next);
  lane.used = sizeof(ChunkHeader);
  lane.late = lane.chunk.spooled ? 0 : kMostLateRecords;  // no spool to be had: do not ask again
  lane.serial = ++last_serial;
  lane.context = {};
  return true;
}

void TraceWriter::save_late(Lane& lane) {
  const KeepErrno keep;
  const Section section;
  if (stopped_.load()) return;
  if (const Status saved = ChunkSource::save(lane.chunk, lane.used); !saved)
    return stop(saved.error());
  // So the process lives on, after a failed exec perhaps.
  if (++lane.late == kMostLateRecords) renew(lane, 0);
}

void TraceWriter::stop(const Error& error) {
  if (!stopped_.exchange(true)) complaint_(error);
}

void TraceWriter::flush() {
  const std::lock_guard lock(last_lane_);
  for (Lane& lane : lanes_) {
    // A busy lane stays as after a kill: readable, but without a checksum.
    if (lane.busy.exchange(true, std::memory_order_acquire)) continue;
    if (lane.chunk.bytes != nullptr) {
      if (const Status saved = ChunkSource::save(lane.chunk, lane.used); !saved)
        stop(saved.error());
    }
    lane.busy.store(false, std::memory_order_release);
  }
}

void TraceWriter::disown() {
  stopped_.store(true);
  own_thread = 0;
  source_.disown();
  for (Lane& lane : lanes_) {
    if (!lane.busy.load()) {
      ChunkSource::release(lane.chunk);
    } else if (lane.chunk.bytes != nullptr) {
      // A signal handler may have forked in the middle of a record, which will go on.
      static_cast<void>(::mmap(lane.chunk.bytes, lane.chunk.capacity, PROT_READ | PROT_WRITE,
                               MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0));
    }
  }
}

}  // namespace harl
