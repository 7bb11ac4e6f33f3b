#include "planner/search/histogram.hpp"

#include <algorithm>
#include <numeric>

namespace harl::planner {

BlockCosts::BlockCosts(std::uint64_t block, std::size_t blocks) : block_(block), blocks_(blocks) {
  demands_.fill(std::vector<Demand>(blocks + 1));
}

void BlockCosts::add(std::uint64_t offset, std::uint64_t size, Operation operation, double weight) {
  std::vector<Demand>& demands = demands_[operation == Operation::read ? 0 : 1];
  const std::uint64_t first = offset / block_;
  const std::uint64_t last = (offset + size - 1) / block_;
  const std::uint64_t count = last - first + 1;
  const auto charge = [&](Demand& demand, std::uint64_t times) {
    demand.startups += weight * static_cast<double>(times) / static_cast<double>(count);
    demand.bytes += weight * static_cast<double>(times * block_);
  };
  charge(demands.back(), count / blocks_);
  for (std::uint64_t i = 0; i < count % blocks_; ++i) charge(demands[(first + i) % blocks_], 1);
  demands[first % blocks_].bytes -= weight * static_cast<double>(offset % block_);
  demands[last % blocks_].bytes -=
      weight * static_cast<double>((last + 1) * block_ - offset - size);
}

BlockCosts::Server BlockCosts::server_of(const Machine& machine, std::uint32_t device,
                                         double ssd_limit) const {
  Server server{device, std::vector<double>(blocks_), blocks_};
  for (const Operation operation : {Operation::read, Operation::write}) {
    const std::vector<Demand>& demands = demands_[operation == Operation::read ? 0 : 1];
    const Speed& speed = machine.speed(device, operation);
    const double alpha = (speed.startup_min + speed.startup_max) / 2;
    for (std::size_t i = 0; i < blocks_; ++i) {
      server.costs[i] += (demands[i].startups + demands.back().startups) * alpha +
                         (demands[i].bytes + demands.back().bytes) / speed.bytes_per_second;
    }
  }
  if (machine.is_ssd(device) && machine.count(DeviceClass::hdd) > 0 && ssd_limit < 1) {
    server.most_blocks = static_cast<std::size_t>(ssd_limit * static_cast<double>(blocks_)) /
                         machine.count(DeviceClass::ssd);
  }
  return server;
}

// Whether the servers cover the round, if each takes this much cost and blocks may be cut.
bool BlockCosts::suffices(const std::vector<Server>& servers, double depth) const {
  std::size_t at = 0;
  double rest = 1;  // of the block at `at`
  for (const Server& server : servers) {
    double left = depth;
    for (std::size_t taken = 0; at < blocks_ && taken < server.most_blocks; ++taken) {
      if (rest * server.costs[at] > left) {
        rest -= left / server.costs[at];
        break;
      }
      left -= rest * server.costs[at++];
      rest = 1;
    }
  }
  return at == blocks_;
}

Round BlockCosts::equal_depth_round(const Machine& machine, double ssd_limit) const {
  // The last server takes what is left, so it must be one without a limit.
  std::vector<Server> servers;
  for (const bool ssd : {true, false}) {
    for (std::uint32_t device = 0; device < machine.size(); ++device) {
      if (machine.is_ssd(device) == ssd) servers.push_back(server_of(machine, device, ssd_limit));
    }
  }
  // On equal devices this comes to the paper's share: the whole cost over their number.
  double shallow = 0;
  double depth = std::reduce(servers.back().costs.begin(), servers.back().costs.end());
  for (int step = 0; step < 40; ++step) {
    const double middle = (shallow + depth) / 2;
    (suffices(servers, middle) ? depth : shallow) = middle;
  }

  Round round;
  std::size_t at = 0;
  for (const Server& server : servers) {
    const std::size_t first = at;
    const std::size_t end = std::min(blocks_, first + server.most_blocks);
    for (double sum = 0; at < end && sum + server.costs[at] / 2 <= depth;)
      sum += server.costs[at++];
    if (&server == &servers.back()) at = blocks_;
    if (at > first) round.push_back({server.device, (at - first) * block_});
  }
  return round;
}

}  // namespace harl::planner
