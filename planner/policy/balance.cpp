// The server-balancing paper's method: the usual round, cut so that all devices are equally busy.
#include "planner/policy/policy.hpp"
#include "planner/search/histogram.hpp"
#include "planner/search/rounds.hpp"

namespace harl::planner {

Result<std::vector<Choice>> choose_by_block_costs(const Problem& problem) {
  const double ssd_limit = problem.even_ssd_share();
  return problem.for_each_family([&](const Family& family) -> Result<Choice> {
    BlockCosts costs(kGrain, problem.machine.size() * kUsualStripe / kGrain);
    family.for_each_transfer([&](std::uint32_t, const Request& request) {
      costs.add(request.offset, request.size, request.operation);
    });
    return Choice{
        HARL_TRY(Layout::make({{0, costs.equal_depth_round(problem.machine, ssd_limit)}})),
        "stripes cut so that their blocks cost each device the same"};
  });
}

}  // namespace harl::planner
