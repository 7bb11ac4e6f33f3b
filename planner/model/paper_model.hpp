// The HARL paper's price of one request that has the devices to itself (equations 1 to 8).
#pragma once

#include <array>

#include "planner/model/machine.hpp"

namespace harl::planner {

// What a request asks of one class: the paper's m and s_m for HDDs, and n and s_n for SSDs.
struct Demand {
  std::uint32_t devices = 0;
  std::uint64_t largest = 0;
  friend bool operator==(const Demand&, const Demand&) = default;
};

struct Spread {
  Demand hdd;
  Demand ssd;
  friend bool operator==(const Spread&, const Spread&) = default;
};

Spread spread_of(const Machine& machine, const Layout& layout, std::uint64_t offset,
                 std::uint64_t size);

// Ordered by its fields in turn.
struct PaperCost {
  // The time of the class that finishes last, each with its own startup and transfer.
  double slowest_class = 0;
  // Equations 7 and 8 as printed. They add the longest startup to the longest transfer even when
  // those belong to different classes, which overprices every layout that uses both.
  double as_printed = 0;

  PaperCost& operator+=(const PaperCost& other) {
    slowest_class += other.slowest_class;
    as_printed += other.as_printed;
    return *this;
  }
  friend auto operator<=>(const PaperCost&,
                          const PaperCost&) = default;  // NOLINT(modernize-use-nullptr)
};

class PaperModel {
 public:
  // `network` is t, in seconds a byte. Calibration measures from the client, so its rates already
  // include the network, and t is then 0.
  explicit PaperModel(const Machine& machine, double network = 0);

  [[nodiscard]] PaperCost cost(const Spread& spread, Operation operation) const;

 private:
  std::array<Speed, 2> hdd_;  // read, write
  std::array<Speed, 2> ssd_;
  double network_;
};

}  // namespace harl::planner
