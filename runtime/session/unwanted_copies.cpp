#include "runtime/session/unwanted_copies.hpp"

#include "runtime/base/log.hpp"
#include "runtime/workspace/coverage.hpp"

namespace harl::session {

void remove_unwanted_copies(const Workspace& workspace, const Plan& plan,
                            const std::set<std::string>& families) {
  Result<std::vector<Rule>> rules = load_rules(workspace);
  if (!rules) return;
  Coverage coverage(workspace, std::move(*rules), plan);
  for (const Shelf& shelf : workspace.shelves()) {
    for (const ShelvedCopy& copy : shelf.list()) {
      if (copy.original.empty()) continue;
      const Cover cover = coverage.cover_of(copy.original);
      if (cover.entry != nullptr && families.contains(cover.entry->family) &&
          !coverage.copy_target_for(cover, true))
        log::best_effort(copy.remove());
    }
  }
}

}  // namespace harl::session
