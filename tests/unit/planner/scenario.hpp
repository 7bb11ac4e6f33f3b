// Devices and traces for the planner's tests.
#pragma once

#include <algorithm>
#include <numeric>
#include <random>

#include "planner/planner.hpp"
#include "runtime/base/text.hpp"

namespace harl::planner {

inline constexpr Speed kServer{0.6e-3, 1.8e-3, 0.2e-3, 50e6, 0};
inline constexpr Speed kSsdRead{0.2e-3, 0.2e-3, 0.2e-3, 125e6, 0};
inline constexpr Speed kSsdWrite{0.2e-3, 0.2e-3, 0.2e-3, 100e6, 0};
inline constexpr Speed kDisk{4.2e-3, 14.2e-3, 0.2e-3, 70e6, 0};

inline Options hybrid(unsigned hdds, unsigned ssds, const std::string& policy = "auto",
                      const Speed& hdd = kServer) {
  Options options;
  options.policy = policy;
  for (unsigned i = 0; i < hdds; ++i) {
    options.profiles.push_back({{text("/hdd", i), DeviceClass::hdd}, hdd, hdd});
  }
  for (unsigned i = 0; i < ssds; ++i) {
    options.profiles.push_back({{text("/ssd", i), DeviceClass::ssd}, kSsdRead, kSsdWrite});
  }
  return options;
}

struct Pass {
  std::string path = "/job/data";
  std::uint64_t begin = 0;
  std::uint64_t bytes = 256 * kMiB;
  std::uint64_t request = 512 * kKiB;
  std::uint32_t clients = 16;
  Operation operation = Operation::read;
};

// All clients at once, each through its own share in shuffled order.
inline void add(Trace& trace, const Pass& pass) {
  while (trace.clients.size() < pass.clients) trace.clients.emplace_back();
  auto file = std::ranges::find(trace.files, pass.path, &FileTrace::path);
  if (file == trace.files.end()) file = trace.files.insert(file, {pass.path, {}, {}});
  std::mt19937_64 random(file->requests.size());
  const std::uint64_t share = pass.bytes / pass.request / pass.clients;
  std::vector<std::uint64_t> order(share);
  for (std::uint32_t client = 0; client < pass.clients; ++client) {
    std::iota(order.begin(), order.end(), client * share);
    std::ranges::shuffle(order, random);
    std::uint64_t now = 0;
    for (const std::uint64_t number : order) {
      file->requests.push_back({pass.begin + number * pass.request, now += 1'000'000,
                                static_cast<std::uint32_t>(pass.request), 1e-3F, client,
                                pass.operation});
    }
  }
}

inline Trace trace_of(const std::vector<Pass>& passes) {
  Trace trace;
  for (const Pass& pass : passes) add(trace, pass);
  return trace;
}

// Adds one client's requests to the trace's only file, a millisecond apart.
struct Walk {
  Trace& trace;
  std::uint32_t client = 0;
  Operation operation = Operation::read;
  bool one_call = false;
  std::uint64_t now = 0;

  void once(std::uint64_t offset, std::uint64_t size) {
    if (trace.files.empty()) trace.files.push_back({"/job/data", {}, {}});
    while (trace.clients.size() <= client) {
      trace.clients.push_back({0, 0, static_cast<std::int32_t>(trace.clients.size())});
    }
    const bool continues = one_call && now > 0;
    if (!continues) now += 1'000'000;
    trace.files[0].requests.push_back({offset, now, static_cast<std::uint32_t>(size), 1e-3F, client,
                                       operation, continues, one_call});
  }

  // The dimensions are listed from the innermost out.
  void over(std::uint64_t start, std::uint64_t size, std::vector<Dimension> dimensions) {
    if (dimensions.empty()) return once(start, size);
    const Dimension outer = dimensions.back();
    dimensions.pop_back();
    for (std::uint64_t i = 0; i < outer.count; ++i) {
      over(start + i * static_cast<std::uint64_t>(outer.stride), size, dimensions);
    }
  }
};

inline PlanEntry only_entry(const Trace& trace, const Options& options) {
  return make_plan(trace, options).value().entries.at(0);
}

inline const Layout& layout_of(const PlanEntry& entry) {
  if (!entry.layout) throw std::runtime_error(entry.reason);
  return *entry.layout;
}

inline double read_gain(const PlanEntry& entry) { return entry.baseline.read / entry.planned.read; }

inline std::uint64_t on_ssd(const PlanEntry& entry, const Options& options, std::uint64_t end) {
  std::uint64_t bytes = 0;
  for (std::uint32_t device = 0; device < options.profiles.size(); ++device) {
    if (options.profiles[device].device.kind != DeviceClass::ssd) continue;
    bytes += layout_of(entry).bytes_on(device, end);
  }
  return bytes;
}

}  // namespace harl::planner
