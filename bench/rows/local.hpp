// A workspace on the local disk, for the rows that measure what HARL itself costs.
#pragma once

#include "bench/clients.hpp"
#include "bench/product.hpp"
#include "bench/rows/row.hpp"
#include "runtime/base/text.hpp"

namespace harl::bench {

inline constexpr std::uint64_t kManyRequests = 10'000'000;
inline constexpr std::uint64_t kManyRanks = 1024;
inline constexpr Target kTracerMemory = at_most(8);      // MiB
inline constexpr Target kPlannerMemory = at_most(1024);  // MiB

// Its devices are embedded. `managed` lies under its root, and is filled; `unmanaged` does not.
struct Local {
  Testbed bed;
  Product product;
  std::string managed;
  std::string unmanaged;

  static Result<Local> make(const Settings& settings);
};

Status fill(const std::string& path, const Words& environment = {});

// Random reads of 4 KiB in a file that fill() wrote.
Result<JobResult> hammer(const std::string& path, std::uint64_t count, const Words& environment,
                         std::uint64_t clients = 1);

inline double mebibytes(std::uint64_t bytes) { return static_cast<double>(bytes) / kMiB; }

}  // namespace harl::bench
