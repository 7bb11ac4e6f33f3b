// Keeps the planner's memory bounded, however long the traces are.
#pragma once

#include <cstdint>
#include <span>
#include <unordered_map>
#include <vector>

namespace harl {

// Chooses which of one family's requests to load: evenly spaced windows of neighbours, at the same
// places in every client's requests, so that sequences, strides and concurrency all show.
class Thinning {
 public:
  // One for each family, given their numbers of requests. Together they keep about `most` at most,
  // and the short families whole.
  static std::vector<Thinning> share(std::span<const std::uint64_t> totals, std::uint64_t most);

  // Whether to keep the client's next request.
  bool keeps(std::uint32_t client) { return factor_ == 1 || is_in_window(client); }

  // How many to make room for, of a file's requests.
  [[nodiscard]] std::uint64_t room_for(std::uint64_t requests) const;

 private:
  struct Place {
    std::uint64_t position = 0;
    bool keeping = false;
  };

  bool is_in_window(std::uint32_t client);
  [[nodiscard]] std::uint64_t allowance(std::uint64_t requests) const;

  std::uint64_t factor_ = 1;  // one window is kept in so many
  std::uint64_t window_ = 1;
  std::uint64_t seen_ = 0;
  std::uint64_t kept_ = 0;
  std::unordered_map<std::uint32_t, Place> places_;  // by client
};

}  // namespace harl
