// What each family has gained, for `harl gain`, `harl status` and the report.
#pragma once

#include "runtime/gain/verdict.hpp"
#include "runtime/workspace/rules.hpp"

namespace harl::cli {

struct FamilyGain {
  std::string family;
  Verdict verdict;  // as the next run in mode `auto` would find it
};

// The families of the plan and those that have been measured; those that take longest come first.
Result<std::vector<FamilyGain>> gains_of(const Workspace& workspace);

// Its reason, for a place that has already said that the files stay plain.
std::string_view plain_reason(const Verdict& verdict);

// judge(), unless a rule overrides it. `entry` is empty if no plan covers the family.
struct Judged {
  Verdict verdict;
  bool is_by_rule = false;
};
Judged judge_with_rules(const Workspace& workspace, const std::vector<Rule>& rules,
                        const std::string& family, const PlanEntry& entry, std::string_view policy,
                        const FamilyHistory& history);

// One run's I/O time over the families that are placed and have been measured both ways.
struct MeasuredGain {
  std::size_t families = 0;
  double plain_seconds = 0;
  double placed_seconds = 0;
};
MeasuredGain measured_gain(const std::vector<FamilyGain>& gains);

// A sentence for people, without a full stop.
std::string summary_of(const std::vector<FamilyGain>& gains);

}  // namespace harl::cli
