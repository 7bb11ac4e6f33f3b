// Which layout a path or its copy gets: the nearest rule's, else the plan's.
#pragma once

#include <map>

#include "runtime/copy/target.hpp"
#include "runtime/workspace/documents.hpp"
#include "runtime/workspace/screen.hpp"

namespace harl {

// What the rules and the plan say of one path.
struct Cover {
  Rule rule;
  std::string family;
  const PlanEntry* entry = nullptr;  // the family's, else that of its root's small files
  bool is_input = false;
};

// Paths are canonical. Whether they are managed is for the caller to ask.
class Coverage {
 public:
  // A plan that was made for other devices than the config's is ignored.
  Coverage(const Workspace& workspace, std::vector<Rule> rules, std::optional<Plan> plan);
  static Result<Coverage> load(const Workspace& workspace);

  [[nodiscard]] Cover cover_of(std::string_view path) const;

  // None if nothing covers the path, or if what covers it keeps it plain. The entry's course is
  // followed only if the library is `left_to_itself`.
  [[nodiscard]] std::optional<Placement> placement_for(const Cover& cover,
                                                       bool left_to_itself = false) const;
  [[nodiscard]] std::optional<Placement> placement_for(std::string_view path) const {
    return placement_for(cover_of(path));
  }

  // Null if a plain file at the path is to have no copy. `left_to_itself` is as above.
  std::shared_ptr<const CopyTarget> copy_target_for(const Cover& cover,
                                                    bool left_to_itself = false);

  // Whether there is no rule, and no file is placed or copied by the plan or for want of one.
  [[nodiscard]] bool places_nothing() const { return rules_.empty() && !plan_places_; }

  // Passes every path that gets a placement when the library is left to itself.
  [[nodiscard]] Screen screen() const;

  // False only if the rules treat alike all the paths that differ_only_in_digits() from this one.
  [[nodiscard]] bool may_tell_digits_apart(std::string_view path) const;

  void replace_rules(std::vector<Rule> rules) { rules_ = std::move(rules); }

 private:
  Workspace workspace_;
  Origin maker_;
  std::vector<Rule> rules_;
  std::string policy_;
  bool plan_places_ = false;
  std::map<std::string, PlanEntry> entries_;
  std::vector<PlanEntry> roots_;  // the entries for all the small files under a root
  std::map<std::string, std::shared_ptr<const CopyTarget>> targets_;  // by entry and rule
};

}  // namespace harl
