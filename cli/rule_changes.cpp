#include "cli/rule_changes.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include "cli/output.hpp"
#include "runtime/base/files.hpp"

namespace harl::cli {
namespace {

Result<UniqueFd> lock_rules(const Workspace& workspace) {
  UniqueFd lock = HARL_TRY(open_file(workspace.directory() + "/rules.lock", O_RDWR | O_CREAT));
  retry_interrupted([&] { return ::flock(lock.get(), LOCK_EX); });
  return lock;
}

}  // namespace

Result<std::vector<Rule>> merge_rules(const Workspace& workspace,
                                      const std::vector<Rule>& changes) {
  const UniqueFd lock = HARL_TRY(lock_rules(workspace));
  std::vector<Rule> rules = HARL_TRY(load_rules(workspace));
  for (const Rule& change : changes) {
    auto own = std::ranges::find(rules, change.path, &Rule::path);
    if (own == rules.end()) own = rules.insert(own, Rule{change.path, {}});
    if (change.stripes) own->stripes = change.stripes;
    if (change.segment) own->segment = change.segment;
    if (change.small_limit) own->small_limit = change.small_limit;
    own->copy = change.copy || (own->copy && change.stripes != Stripes());
  }
  HARL_TRY(save_rules(workspace, rules));
  return rules;
}

Status clear_rule(const Workspace& workspace, const std::string& path) {
  const UniqueFd lock = HARL_TRY(lock_rules(workspace));
  std::vector<Rule> rules = HARL_TRY(load_rules(workspace));
  if (std::erase_if(rules, [&](const Rule& rule) { return rule.path == path; }) == 0) {
    return fail(ENOENT,
                text(shown_path(path), " has no rule of its own; `harl status` lists them"));
  }
  return save_rules(workspace, rules);
}

}  // namespace harl::cli
