#include "planner/model/page_cache.hpp"

#include <map>

#include "planner/model/traced_time.hpp"
#include "runtime/base/text.hpp"

namespace harl::planner {
namespace {

using Requests = std::span<const Request>;

// What the library adds to a call that the cache serves.
constexpr double kPlacedReadSeconds = 0.3e-6;
constexpr double kPlacedWriteSeconds = 2e-6;
constexpr double kCopyBytesPerSecond = 2e9;

// Read-ahead makes most reads in order quick and a few slow, so reads are judged in such windows.
constexpr std::size_t kWindowRequests = 4096;
constexpr std::uint64_t kWindowBytes = 32 * kMiB;

constexpr std::uint64_t kFlushPiece = 4 * kMiB;
constexpr std::uint64_t kLongestSkip = 8 * kMiB;  // that a stream is sure to span; see BackingFile
constexpr double kFewJumps = 32;
constexpr std::uint64_t kPage = 4 * kKiB;

struct Traffic {
  double calls = 0;
  double bytes = 0;
  double jumps = 0;  // calls that did not continue the one before
  double seconds = 0;
};

// An unknown root is taken to be quick.
Speed root_speed(const Machine& machine, Operation operation) {
  return machine.root_speed(operation).value_or(Speed{20e-6, 20e-6, 20e-6, 1.2e9});
}

// Whether the root's device could not have done it so soon.
bool was_memory(const Traffic& traffic, Operation operation, const Machine& machine) {
  const Speed root = root_speed(machine, operation);
  const double limit =
      operation == Operation::read
          ? 2e-6 * traffic.calls +
                (traffic.bytes / root.bytes_per_second + traffic.jumps * root.startup_min) / 2
          : 10e-6 * traffic.calls + traffic.bytes / std::min(1.4 * root.bytes_per_second, 400e6);
  return traffic.seconds < limit;
}

// What a run's writes met.
enum class Writes : std::uint8_t {
  device,     // each waited for it, as with O_DIRECT; or the trace has no durations
  cache,      // all went into the page cache
  full_cache  // most did, but the kernel held the writers back to the device's pace
};

// Whether it is one of several extents of an MPI-IO call. On a plain file the MPI library locks,
// sieves or exchanges those, which takes far longer than the one list that a placed file gets.
bool is_in_view(const Request& request, Requests of_client) {
  return request.mpi &&
         (request.continues || (&request != &of_client.back() && std::next(&request)->continues));
}

// With no more time than its own bytes take to copy.
Request as_mere_copy(Request request) {
  request.continues = false;
  request.seconds =
      std::min(request.seconds, static_cast<float>(request.size / kCopyBytesPerSecond));
  return request;
}

// The bytes that many ranges cover, in memory that does not grow with what they have in common.
class Covered {
 public:
  void add(Range range) {
    const auto after = std::ranges::upper_bound(joined_, range.offset, {}, &Range::offset);
    if (after != joined_.begin() && std::prev(after)->end() >= range.end()) return;
    added_.push_back(range);
    if (added_.size() > std::max<std::size_t>(joined_.size(), 4096)) ranges();
  }

  // In order, and apart.
  const std::vector<Range>& ranges() {
    added_.insert(added_.end(), joined_.begin(), joined_.end());
    joined_ = joined(std::exchange(added_, {}));
    return joined_;
  }

 private:
  std::vector<Range> joined_;
  std::vector<Range> added_;
};

class Splitter {
 public:
  Splitter(const Family& family, const Machine& machine, Cache cache, bool reads_through)
      : family_(family), machine_(machine), cache_(cache), reads_through_(reads_through) {
    find_runs_in_memory();
  }

  BehindCache split() {
    const auto files = std::make_shared<std::vector<FileTrace>>(family_.files.size());
    BehindCache result{family_.emptied()};
    result.devices.storage = files;
    for (std::size_t i = 0; i < files->size(); ++i) {
      (*files)[i].sampling = family_.files[i]->sampling;
      split_file(*family_.files[i], family_.sizes[i], (*files)[i].requests);
      result.devices.add((*files)[i], family_.sizes[i]);
    }
    result.memory = memory_.seconds();
    result.syncs = syncs_;
    result.has_many_writers = has_many_writers_;
    if (written_ > 0) result.synced_share = synced_ / written_;
    if (absorbed_ > 0) result.in_order_share = in_order_ / absorbed_;
    return result;
  }

 private:
  // One run's use of one file.
  struct Use {
    std::vector<const Request*> absorbed;
    double unabsorbed = 0;  // bytes
    std::vector<const Request*> syncs;
    Covered missed;  // if they are read through
    std::optional<Request> first_missed;
    std::vector<bool> loaded;  // by page: another client has read it from the device
  };

  [[nodiscard]] std::uint32_t run_of(const Request& request) const {
    return (*family_.clients)[request.client].run;
  }

  struct Served {
    bool reads_hit = false;
    Writes writes = Writes::device;
  };

  // Clients that share a few cores each seem slow, so a run is first judged as a whole.
  void find_runs_in_memory() {
    struct Found {
      TracedTime time;
      std::array<Traffic, 2> sides;
      double quick_writes = 0;  // that returned before the root's device could have taken them
    };
    std::map<std::uint32_t, Found> runs;
    const Speed root = root_speed(machine_, Operation::write);
    family_.for_each_transfer([&](std::uint32_t file, const Request& request) {
      Found& found = runs[run_of(request)];
      const double weight = family_.files[file]->sampling.weight;
      const bool writes = request.operation == Operation::write;
      found.time.add(request, weight);
      found.sides[writes].calls += weight;
      found.sides[writes].bytes += weight * request.size;
      if (writes && request.seconds > 0 &&
          request.seconds < 0.7 * (root.startup_sequential + request.size / root.bytes_per_second))
        found.quick_writes += weight;
    });
    for (auto& [run, found] : runs) {
      auto& [reads, writes] = found.sides;
      const Prediction seconds = found.time.seconds();
      // Bytes that are read again would hide that they came from the device the first time.
      reads.bytes =
          std::min(reads.bytes, static_cast<double>(family_.bytes_between(0, kMaxOffset)));
      reads.seconds = seconds.read;
      writes.seconds = seconds.write;
      Served& served = served_[run];
      // Without durations, reads count as missed.
      served.reads_hit = seconds.read > 0 && was_memory(reads, Operation::read, machine_);
      if (2 * found.quick_writes > writes.calls) served.writes = Writes::full_cache;
      if (seconds.write > 0 && was_memory(writes, Operation::write, machine_))
        served.writes = Writes::cache;
    }
  }

  void split_file(const FileTrace& file, std::uint64_t size, std::vector<Request>& out) {
    std::map<std::uint32_t, Use> uses;
    const double weight = file.sampling.weight;
    for_each_client(file, [&](Requests requests) {
      const std::uint32_t run = run_of(requests.front());
      Use& use = uses[run];
      const Served served = served_[run];
      const std::size_t first = out.size();
      add_missed_reads(requests, served.reads_hit, weight, [&](const Request& read) {
        if (!reads_through_) return out.push_back(read);
        use.missed.add({read.offset, read.size});
        if (!use.first_missed) use.first_missed = read;
      });
      drop_loaded(use.loaded, size, out, first);
      std::uint64_t next = 0;
      for (const Request& request : requests) {
        if (request.operation == Operation::sync) use.syncs.push_back(&request);
        if (request.operation != Operation::write || request.size == 0) continue;
        written_ += request.size;
        if (served.writes == Writes::device) {
          out.push_back(request);
          use.unabsorbed += request.size;
          continue;
        }
        use.absorbed.push_back(&request);
        const bool was_held_up =
            served.writes == Writes::full_cache || is_in_view(request, requests);
        memory_.add(was_held_up ? as_mere_copy(request) : request, weight,
                    request.continues ? 0 : kPlacedWriteSeconds);
        absorbed_ += request.size;
        if (std::exchange(next, request.offset + request.size) == request.offset)
          in_order_ += request.size;
      }
    });
    for (auto& [run, use] : uses) {
      if (use.first_missed) add_in_order(use.missed, *use.first_missed, Operation::read, out);
      if (!use.syncs.empty()) synced_ += use.unabsorbed;
      has_many_writers_ |=
          !use.absorbed.empty() && use.absorbed.front()->client != use.absorbed.back()->client;
      add_flushes(use, cache_ == Cache::empty || served_[run].writes == Writes::full_cache, out);
    }
  }

  template <class Missed>
  void add_missed_reads(Requests requests, bool all_hit, double weight, Missed missed) {
    std::vector<const Request*> window;
    Traffic traffic;
    std::uint64_t next = 0;
    const auto judge = [&] {
      const bool hit = cache_ == Cache::as_traced && traffic.seconds > 0 &&
                       (all_hit || was_memory(traffic, Operation::read, machine_));
      for (const Request* read : window)
        hit ? memory_.add(*read, weight, kPlacedReadSeconds) : missed(*read);
      window.clear();
      traffic = {};
    };
    for (const Request& request : requests) {
      if (request.operation != Operation::read || request.size == 0) continue;
      if (!request.continues && (window.size() >= kWindowRequests || traffic.bytes >= kWindowBytes))
        judge();
      window.push_back(&request);
      traffic.bytes += request.size;
      if (request.continues) continue;
      traffic.calls += 1;
      traffic.seconds += request.seconds;
      traffic.jumps += std::exchange(next, request.offset + request.size) != request.offset ? 1 : 0;
    }
    judge();
  }

  // Clients that read the same bytes all wait for them, but the device sends them once. `out` has
  // one client's reads from `first` on.
  static void drop_loaded(std::vector<bool>& loaded, std::uint64_t size, std::vector<Request>& out,
                          std::size_t first) {
    // A sparse use of a huge file is not worth the memory.
    if (first == out.size() || size / kPage > 4096 * (out.size() - first) + kMiB) return;
    loaded.resize(size / kPage + 1);
    const auto pages = [&](const Request& read) {
      return std::pair(
          loaded.begin() + static_cast<std::ptrdiff_t>((read.offset + kPage - 1) / kPage),
          loaded.begin() + static_cast<std::ptrdiff_t>((read.offset + read.size) / kPage));
    };
    const auto own = out.begin() + static_cast<std::ptrdiff_t>(first);
    const auto is_loaded = [&](const Request& read) {
      const auto [from, to] = pages(read);
      return from < to && !read.mpi && std::find(from, to, false) == to;
    };
    out.erase(std::remove_if(own, out.end(), is_loaded), out.end());
    for (const Request& read : std::span(out).subspan(first)) {
      if (const auto [from, to] = pages(read); from < to) std::fill(from, to, true);
    }
  }

  // Each sync writes what was absorbed before it ended, as one call. With `all`, so is the rest.
  void add_flushes(Use& use, bool all, std::vector<Request>& out) {
    const auto end_of = [](const Request* sync) {
      return sync->start_ns + static_cast<std::uint64_t>(sync->seconds * 1e9);
    };
    std::ranges::stable_sort(use.absorbed, {}, &Request::start_ns);
    std::ranges::stable_sort(use.syncs, {}, end_of);
    std::span<const Request* const> left = use.absorbed;
    for (const Request* sync : use.syncs) {
      const auto count = static_cast<std::size_t>(
          std::ranges::upper_bound(left, end_of(sync), {}, &Request::start_ns) - left.begin());
      if (count == 0) continue;
      for (const Request* write : left.first(count)) synced_ += write->size;
      ++syncs_;
      add_flush(left.first(count), *sync, out);
      left = left.subspan(count);
    }
    if (all && !left.empty()) add_flush(left, *left.back(), out);
  }

  static void add_flush(std::span<const Request* const> writes, const Request& like,
                        std::vector<Request>& out) {
    Covered written;
    for (const Request* write : writes) written.add({write->offset, write->size});
    add_in_order(written, like, Operation::write, out);
  }

  // The bytes in order of offset, as one call like `piece`.
  static void add_in_order(Covered& bytes, Request piece, Operation operation,
                           std::vector<Request>& out) {
    piece.operation = operation;
    piece.continues = false;
    for (const Range& range : bytes.ranges()) {
      for (piece.offset = range.offset; piece.offset < range.end(); piece.offset += piece.size) {
        const std::uint64_t most = std::max(kFlushPiece, range.length / 1024);
        piece.size = static_cast<std::uint32_t>(std::min({range.end() - piece.offset, most, kGiB}));
        out.push_back(piece);
        piece.continues = true;
      }
    }
  }

  const Family& family_;
  const Machine& machine_;
  const Cache cache_;
  const bool reads_through_;
  std::map<std::uint32_t, Served> served_;  // by run
  TracedTime memory_;
  bool has_many_writers_ = false;
  double syncs_ = 0;
  double written_ = 0;  // these four are bytes
  double absorbed_ = 0;
  double synced_ = 0;
  double in_order_ = 0;
};

}  // namespace

BehindCache behind_cache(const Family& family, const Machine& machine, Cache cache,
                         const FileOptions& options) {
  const bool reads_through = options.read_through != 0 || options.read_around != 0;
  if (!machine.is_cached() ||
      (cache == Cache::empty && !reads_through && count_runs(family).write == 0))
    return {family};
  return Splitter(family, machine, cache, reads_through).split();
}

bool is_read_whole(const Family& family, std::uint64_t room) {
  std::map<std::uint32_t, std::uint64_t> needed;  // of the cache, by run
  for (std::size_t i = 0; i < family.files.size(); ++i) {
    std::map<std::uint32_t, Covered> runs;
    for (const Request& read : family.files[i]->requests) {
      if (read.operation == Operation::read)
        runs[(*family.clients)[read.client].run].add({read.offset, read.size});
    }
    for (auto& [run, read] : runs) {
      std::uint64_t covered = 0;
      for (const Range& range : read.ranges()) covered += range.length;
      if (covered < family.sizes[i] / 10 * 9 || (needed[run] += covered) > room) return false;
    }
  }
  return !needed.empty();
}

WholeReading whole_reading(const Family& family, std::uint64_t room) {
  double jumps = 0;
  double skips = 0;
  double bytes = 0;
  for (const FileTrace* file : family.files) {
    for_each_client(*file, [&](Requests requests) {
      std::uint64_t next = 0;
      for (const Request& read : requests) {
        if (read.operation != Operation::read || read.size == 0) continue;
        // A list goes to the devices whole, and is better served by a remapping table.
        if (read.offset != next && !read.continues) ++jumps;
        if (read.offset > next && read.offset - next <= kLongestSkip && !read.continues) ++skips;
        next = read.offset + read.size;
        bytes += read.size;
      }
    });
  }
  const bool in_strides = skips > 0 && skips >= std::max(0.8 * jumps, bytes / (2 * kLongestSkip));
  if (!in_strides && jumps <= std::max(bytes / kFlushPiece, kFewJumps)) return WholeReading::no;
  if (!is_read_whole(family, room)) return WholeReading::no;
  return in_strides ? WholeReading::in_strides : WholeReading::scattered;
}

}  // namespace harl::planner
