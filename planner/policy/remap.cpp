// The signature paper's method: every pattern is packed, on the usual stripes.
#include "planner/lifting.hpp"
#include "planner/model/shaping.hpp"
#include "planner/policy/policy.hpp"
#include "planner/signatures/remapping.hpp"

namespace harl::planner {

Result<std::vector<Choice>> choose_by_signatures(const Problem& problem) {
  return problem.for_each_family([&](const Family& family) -> Result<Choice> {
    Remap remap = remap_for(family);
    std::optional<Family> seen = packed(family, remap);
    std::string reason = remap.empty() ? "no pattern to pack" : "each pattern packed together";
    if (!seen) {
      remap = {};
      reason = "not packed, since that would shatter the other requests";
      seen = packed(family, remap);
    }
    FileOptions options;
    if (seen && foreseeable_share(*seen) >= kWorthReadingAhead) {
      // A head's worth on every device is enough to hide their startups.
      const std::uint64_t enough = problem.machine.size() * segment_size(problem.machine).head;
      options.segment =
          std::min(std::max(enough, kSmallestSegment), problem.largest_segment(*seen));
    }
    if (options.segment > 0) reason += "; " + about_reading_ahead(options.segment);
    return Choice{HARL_TRY(Layout::make({{0, problem.usual_round()}}, std::move(remap))),
                  std::move(reason), options};
  });
}

}  // namespace harl::planner
