// Changing the workspace's rules, one command at a time.
#pragma once

#include "runtime/workspace/documents.hpp"

namespace harl::cli {

// Merges each change into the rule for its path. Returns all the rules.
Result<std::vector<Rule>> merge_rules(const Workspace& workspace, const std::vector<Rule>& changes);

// Fails if the path has no rule of its own.
Status clear_rule(const Workspace& workspace, const std::string& path);

}  // namespace harl::cli
