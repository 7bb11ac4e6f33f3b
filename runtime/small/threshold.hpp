// How large a file may be and still stay plain on the root's file system
// (docs/reference/small-files.md).
#pragma once

#include <cstdint>

namespace harl {

// What the root's file system went through in one period.
struct RootLoad {
  double free_share = 1;  // of its space
  double busy_share = 0;  // of the time
  std::uint64_t served_bytes = 0;
  std::uint64_t blocked_bytes = 0;  // of requests that found another in flight
};

// The steady and burst models. A value, and trivially copyable, so that it can live in shared
// memory.
class Threshold {
 public:
  // Starts at the cap, or below it by as much as space is short.
  explicit Threshold(double free_share = 1);

  void observe(const RootLoad& load);

  [[nodiscard]] double predicted_load() const { return predicted_; }

  // A plain file moves out above the first, and a placed one moves back below the second. Each
  // move that a file has made lately pushes the two apart.
  [[nodiscard]] std::uint64_t move_out_above(std::uint64_t cap, std::uint32_t moves) const;
  [[nodiscard]] std::uint64_t move_back_below(std::uint64_t cap, std::uint32_t moves) const;

 private:
  double share_;  // the global threshold, as a share of the cap
  double predicted_ = 0;
};

}  // namespace harl
