// Reads a workspace's traces (docs/reference/formats/trace.md).
#pragma once

#include <functional>
#include <set>

#include "runtime/trace/list.hpp"
#include "runtime/workspace/workspace.hpp"

namespace harl {

struct TracedRun {
  std::string name;
  std::vector<std::string> files;  // its finished traces
  bool finished = true;            // no process of the run is still tracing

  // What a plan remembers of the run. It changes when another of the run's traces finishes.
  [[nodiscard]] std::string stamp() const;
};

// Lists this user's traced runs, in no order. It saves opening the traces of those that would have
// one of `but_stamps` once they are finished, and leaves them out.
Result<std::vector<TracedRun>> list_runs(const Workspace& workspace,
                                         const std::set<std::string_view>& but_stamps = {});

// Every field of one request. `path` is absolute, and lasts until the visitor returns.
struct TraceRecord {
  std::string_view path;
  std::int32_t pid = 0;
  std::int32_t rank = -1;
  std::int32_t thread = 0;
  std::int32_t descriptor = -1;
  Operation operation = Operation::read;
  std::uint64_t offset = 0;
  std::uint64_t size = 0;
  std::uint64_t start_ns = 0;  // since the Unix epoch
  std::uint64_t duration_ns = 0;

  // The requests of one MPI-IO call all have its times and its datatype.
  bool mpi = false;
  bool collective = false;
  bool continues = false;
  std::uint64_t datatype_size = 0;
  std::uint64_t datatype_blocks = 0;
};

struct TraceVisitor {
  std::function<void(const TraceRecord&)> request;
  std::function<void(std::string_view path, Route)> route;

  // If set, an MPI-IO call's strided blocks come here together, with the first block's record.
  // Otherwise `request` gets them one by one.
  std::function<void(const TraceRecord&, const StridedBlocks&)> blocks = nullptr;
  std::function<void(std::string_view path, const MpiView&)> view = nullptr;
};

// Streams one process's trace in bounded memory. What comes before a damaged chunk is visited.
// `base` is Workspace::base().
Status read_trace(const std::string& path, const std::string& base, const TraceVisitor& visitor);
Status parse_trace(std::string_view bytes, std::string_view name, const std::string& base,
                   const TraceVisitor& visitor);

inline constexpr std::size_t kRunsPerFamily = 3;

// StridedBlocks are loaded as a request for each block, up to this many in all. Beyond it, those
// with the most blocks become the ranges that they span, as data sieving would read them.
inline constexpr std::uint64_t kMostListedBlocks = 8 << 20;

// Beyond this many requests in all, the longest families are sampled: see thinning.hpp.
inline constexpr std::uint64_t kMostRequests = 10 << 20;

// Set for the planner that a run starts, to that run's name. load_traces then leaves out that run
// and all that are unfinished.
inline constexpr std::string_view kPlanningRunVariable = "HARL_PLANNING_RUN";

struct LoadedTraces {
  Trace trace;
  std::vector<std::string> runs;  // for Plan::runs
  std::string damage;             // one line for the user, if damaged traces were left out
  std::uint64_t left_out = 0;     // requests, by sampling
  std::vector<TracedRun> superseded;
};

// Whether the job has changed since it used a family in a run, so that a newer trace replaces it.
using Outgrown = std::function<bool(std::string_view family, std::string_view run)>;

// Loads the finished traces of managed files. For each family it takes the newest kRunsPerFamily
// runs. If none of those wrote it, it adds the newest that did, and likewise for reading. If that
// makes more than `most_requests`, it loads a sample. A damaged trace is left out, and is no error.
Result<LoadedTraces> load_traces(const Workspace& workspace,
                                 std::uint64_t most_requests = kMostRequests,
                                 const Outgrown& outgrown = {});

// Lists the finished runs that can be deleted: load_traces takes nothing from them that newer runs
// do not also give.
Result<std::vector<TracedRun>> superseded_runs(const Workspace& workspace);

Status remove_run(const TracedRun& run);

// Keeps the newest 32 finished runs. Of those that have long been unseen it keeps at most one.
void remove_old_runs(const Workspace& workspace);

}  // namespace harl
