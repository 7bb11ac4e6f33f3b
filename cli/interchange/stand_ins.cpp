// Requests that fit a file's counters (docs/reference/traces.md#a-darshan-log-without-dxt).
#include <algorithm>
#include <cmath>
#include <random>

#include "cli/interchange/counters.hpp"

namespace harl::interchange {
namespace {

// Over all files. Each process still gets one request on each of its files.
constexpr double kMostStandIns = 1 << 18;
// With more processes than this on one file, its devices are saturated anyway.
constexpr std::uint32_t kMostStandInProcesses = 4096;

// Deals out sizes so that any first few are close to the counted mix.
class SizeDealer {
 public:
  explicit SizeDealer(const SideCounters& side) {
    for (const auto& [size, count] : side.sizes) {
      kinds_.push_back({std::min<std::uint64_t>(size, INT32_MAX), static_cast<double>(count), 0});
      total_ += static_cast<double>(count);
    }
    // Even a single stand-in should have the size that moves the most bytes.
    std::ranges::max_element(kinds_, {}, [](const Kind& kind) {
      return static_cast<double>(kind.size) * kind.count;
    })->credit = total_;
  }

  std::uint32_t next() {
    for (Kind& kind : kinds_) kind.credit += kind.count;
    Kind& due = *std::ranges::max_element(kinds_, {}, &Kind::credit);
    due.credit -= total_;
    return static_cast<std::uint32_t>(due.size);
  }

 private:
  struct Kind {
    std::uint64_t size;
    double count;
    double credit;
  };
  std::vector<Kind> kinds_;
  double total_ = 0;
};

enum class Order : std::uint8_t { consecutive, strided, random };

// That of most requests. Darshan cannot count a process's first request as following another.
Order order_of(const SideCounters& side) {
  const std::uint64_t following =
      side.requests - std::min<std::uint64_t>(side.requests, side.processes);
  if (2 * side.consecutive >= following) return Order::consecutive;
  return 2 * side.sequential >= following ? Order::strided : Order::random;
}

// Adds the first `share` of each process's requests, without durations. Returns their bytes.
double add_stand_ins(const SideCounters& side, Operation operation, double share, FileTrace& file) {
  const std::uint64_t processes =
      std::min<std::uint64_t>(std::min(side.processes, kMostStandInProcesses), side.requests);
  const std::uint64_t each = side.requests / processes;
  const auto kept = static_cast<std::uint64_t>(std::ceil(static_cast<double>(each) * share));
  const std::uint64_t part = std::max<std::uint64_t>(side.end / processes, 1);
  const Order order = order_of(side);
  SizeDealer sizes(side);
  std::mt19937_64 random(side.requests);  // the same counters give the same estimate
  double bytes = 0;
  for (std::uint64_t process = 0; process < processes; ++process) {
    std::uint64_t done = 0;
    for (std::uint64_t i = 0; i < kept; ++i) {
      Request request;
      request.size = sizes.next();
      if (order == Order::consecutive) {
        request.offset = process * part + done % part;
      } else if (order == Order::strided) {
        request.offset = (i * processes + process) * (part / each);
      } else {
        request.offset =
            random() % std::max<std::uint64_t>(side.end / request.size, 1) * request.size;
      }
      request.offset =
          std::min(request.offset, std::max<std::uint64_t>(side.end, request.size) - request.size);
      request.client = side.first_rank + static_cast<std::uint32_t>(process);
      request.operation = operation;
      file.requests.push_back(request);
      done += request.size;
    }
    bytes += static_cast<double>(done);
  }
  return bytes;
}

// Gives each process the slowest one's time, once its requests count `weight` times.
void add_times(const SideCounters& side, std::span<Request> requests, double weight) {
  while (!requests.empty()) {
    const std::span own(
        requests.begin(),
        std::ranges::upper_bound(requests, requests.front().client, {}, &Request::client));
    const double step = side.seconds / static_cast<double>(own.size());
    double start = side.start;
    for (Request& request : own) {
      request.start_ns = static_cast<std::uint64_t>(start * 1e9);
      request.seconds = static_cast<float>(step / weight);
      start += step;
    }
    requests = requests.subspan(own.size());
  }
}

void add_syncs(FileTrace& file) {
  std::map<std::uint32_t, std::uint64_t> last_write;
  for (const Request& request : file.requests) {
    if (request.operation == Operation::write) last_write[request.client] = request.start_ns;
  }
  for (const auto& [client, start_ns] : last_write)
    file.requests.push_back({0, start_ns + 1, 0, 0, client, Operation::sync});
}

FileTrace stand_ins_of_file(const FileCounters& counted, double share) {
  FileTrace file{counted.path, {}, {}};
  double made = 0;
  double moved = 0;
  const auto add = [&](const SideCounters& side, Operation operation) {
    if (!side.is_used()) return;
    made += add_stand_ins(side, operation, share, file);
    moved += static_cast<double>(side.bytes);
    file.sampling.reach = std::max(file.sampling.reach, side.end);
  };
  add(counted.writes, Operation::write);
  const std::size_t writes = file.requests.size();
  add(counted.reads, Operation::read);
  if (file.requests.empty()) return file;

  file.sampling.weight = moved / made;
  if (share < 1) file.sampling.kind = Sampling::Kind::windows;
  add_times(counted.writes, std::span(file.requests).first(writes), file.sampling.weight);
  add_times(counted.reads, std::span(file.requests).subspan(writes), file.sampling.weight);
  if (counted.synced) add_syncs(file);
  std::ranges::stable_sort(file.requests, {}, [](const Request& request) {
    return std::pair(request.client, request.start_ns);
  });
  return file;
}

}  // namespace

Trace stand_ins_for(const std::vector<FileCounters>& counters) {
  double requests = 0;
  for (const FileCounters& file : counters)
    requests +=
        static_cast<double>(file.reads.requests) + static_cast<double>(file.writes.requests);
  const double share = std::min(kMostStandIns / std::max(requests, 1.0), 1.0);

  Trace trace;
  std::map<std::uint32_t, std::uint32_t> client_of_rank;
  for (const FileCounters& counted : counters) {
    FileTrace file = stand_ins_of_file(counted, share);
    for (Request& request : file.requests) {
      const auto rank = static_cast<std::int32_t>(request.client);
      const auto [found, is_new] = client_of_rank.try_emplace(
          request.client, static_cast<std::uint32_t>(trace.clients.size()));
      if (is_new) trace.clients.push_back({0, rank + 1, rank});
      request.client = found->second;
    }
    if (!file.requests.empty()) trace.files.push_back(std::move(file));
  }
  std::ranges::sort(trace.files, {}, &FileTrace::path);
  return trace;
}

}  // namespace harl::interchange
