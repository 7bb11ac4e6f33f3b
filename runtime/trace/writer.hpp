// Appends a process's requests to its trace.
#pragma once

#include <atomic>
#include <mutex>

#include "runtime/base/quick_clock.hpp"
#include "runtime/trace/chunk.hpp"
#include "runtime/trace/list.hpp"

namespace harl {

// Each lane fills a chunk of its own. A thread claims any free lane for one record, so it never
// waits for a thread that is descheduled, nor a signal handler for the code that it interrupted.
class TraceWriter {
 public:
  static constexpr std::size_t kLanes = 8;

  // A file as the trace knows it. Every chunk spells out the names that it uses, and this
  // remembers the number that the name has in each lane's chunk.
  class Subject {
   public:
    explicit Subject(std::string stored_path) : name_(std::move(stored_path)) {}

   private:
    friend class TraceWriter;
    struct Mention {
      std::uint64_t chunk = 0;
      std::uint32_t number = 0;
    };
    std::string name_;
    std::array<Mention, kLanes + 1> mentions_{};
  };

  // Told once why tracing stopped, inside a Section.
  using Complaint = std::function<void(const Error&)>;

  // Needs a Section. Touches no file before the first record.
  TraceWriter(ChunkSource::Directory directory, std::int32_t rank, Complaint complaint,
              bool may_map = true);
  ~TraceWriter();
  TraceWriter(const TraceWriter&) = delete;
  TraceWriter& operator=(const TraceWriter&) = delete;

  static std::uint64_t now() { return quick_monotonic_ns(); }

  // Each appends one record. They need no Section, keep errno, and are safe in a signal handler.
  // Times must come from now().
  void record(Subject& file, int fd, Operation operation, std::uint64_t offset, std::uint64_t size,
              std::uint64_t start, std::uint64_t end);
  void record(Subject& file, Route route);
  void record(Subject& file, int fd, const MpiCall& call, const StridedBlocks& blocks,
              bool continues);
  void record(Subject& file, int fd, const MpiView& view);

  // Checksums the records made so far and brings them into the file, without syncing it. More may
  // follow. Needs a Section.
  void flush();

  // In a forked child: lets go of the parent's trace, and records nothing more.
  void disown();

 private:
  // What the next record is relative to. Each chunk starts afresh.
  struct Context {
    std::uint32_t names = 0;
    std::uint32_t file = ~0U;
    int fd = -1;
    int thread = 0;
    std::uint64_t end = 0;
    std::uint64_t size = 0;
    std::uint64_t tick = 0;
    std::uint64_t call = 0;  // when the last record's MPI-IO call started, if it had one
  };
  struct alignas(64) Lane {
    std::atomic<bool> busy = false;
    std::uint32_t used = 0;
    std::uint32_t late = 0;  // records saved one by one, in a chunk that would not outlive a kill
    std::uint64_t serial = 0;
    Context context;
    Chunk chunk;
  };

  static void name_thread(char*& cursor, Context& context);
  template <class Encode>
  void append(Subject& file, int fd, Encode encode);
  template <class Encode>
  void append_to(std::size_t index, Subject& file, int fd, Encode encode);
  bool renew(Lane& lane, std::size_t room);
  void save_late(Lane& lane);
  void stop(const Error& error);

  std::array<Lane, kLanes + 1> lanes_;  // the last is for when all others are busy
  std::mutex last_lane_;
  std::mutex source_mutex_;
  ChunkSource source_;
  Complaint complaint_;
  std::atomic<bool> stopped_ = false;
};

}  // namespace harl
