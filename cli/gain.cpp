#include "cli/gain.hpp"

#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/output.hpp"
#include "runtime/workspace/documents.hpp"

namespace harl::cli {
namespace {

std::string_view word_for(const Verdict& verdict) {
  if (verdict.course.copies) return "copy";
  return verdict.course.places() ? "place" : "plain";
}

std::optional<double> ratio_of(const Verdict& verdict) {
  if (!verdict.plain_seconds || !verdict.placed_seconds) return std::nullopt;
  return *verdict.plain_seconds / *verdict.placed_seconds;
}

bool is_copied(const FamilyGain& gain) { return gain.verdict.course.copies; }

void print_as_text(const std::vector<FamilyGain>& gains) {
  const auto shown = [](std::optional<double> seconds) {
    return seconds ? format_seconds(*seconds) : "-";
  };
  std::vector<std::vector<std::string>> rows{
      {"family", "plain", "placed", "gain", "predicted", "verdict"}};
  for (const auto& [family, verdict] : gains) {
    const std::optional<double> ratio = ratio_of(verdict);
    rows.push_back({shown_path(family), shown(verdict.plain_seconds), shown(verdict.placed_seconds),
                    ratio ? format_fixed(*ratio, 2) + "x" : "-", shown(verdict.predicted_seconds),
                    text(word_for(verdict), ": ", verdict.reason)});
  }
  print("Measured gain: " + summary_of(gains));
  if (!gains.empty()) print(format_table(rows));
}

void print_as_json(const std::vector<FamilyGain>& gains) {
  const auto number = [](std::optional<double> seconds) {
    return seconds ? nlohmann::json(*seconds) : nlohmann::json();
  };
  nlohmann::json families = nlohmann::json::array();
  for (const auto& [family, verdict] : gains) {
    families.push_back({{"family", escape_name(family)},
                        {"plain_seconds", number(verdict.plain_seconds)},
                        {"placed_seconds", number(verdict.placed_seconds)},
                        {"predicted_seconds", number(verdict.predicted_seconds)},
                        {"verdict", word_for(verdict)},
                        {"reason", verdict.reason}});
  }
  print_json({{"families", families}});
}

Status show_gains(bool json) {
  const std::vector<FamilyGain> gains = HARL_TRY(gains_of(HARL_TRY(Workspace::find())));
  json ? print_as_json(gains) : print_as_text(gains);
  return {};
}

}  // namespace

Result<std::vector<FamilyGain>> gains_of(const Workspace& workspace) {
  const std::vector<Rule> rules = HARL_TRY(load_rules(workspace));
  Plan plan = HARL_TRY(load_plan(workspace)).value_or(Plan());
  if (plan.devices != workspace.config().devices) plan = {};
  History history = History::load(workspace);
  history.forget_minor_families(plan);

  std::map<std::string, PlanEntry> entries;
  for (const auto& [family, measured] : history.families)
    entries[family].reason = "no plan covers it yet; the next run or `harl plan` makes one";
  for (PlanEntry& entry : plan.entries) entries[entry.family] = entry;

  std::vector<FamilyGain> gains;
  for (const auto& [family, entry] : entries) {
    if (!family.ends_with(kAllSmallFiles) && !workspace.manages(example_of(family))) continue;
    Verdict verdict = judge(entry, plan.policy, history.families[family]);
    // A rule for copies says nothing of files that runs write.
    const bool is_written = entry.planned.write > 0 && !workspace.is_input(family);
    if (const Rule rule = rules_for(rules, family); rule.stripes || (rule.copy && !is_written)) {
      verdict.course = {rule.stripes == Stripes() ? Course::Way::plain : Course::Way::planned};
      verdict.course.copies = verdict.course.places() && (rule.copy || workspace.is_input(family));
      verdict.reason = text("a rule says ", describe(rule));
      verdict.predicted_seconds.reset();
    } else if (entry.family.empty() && workspace.is_input(family) &&
               !workspace.config().local.empty()) {
      verdict.course = {.copies = true};
      verdict.reason = "inputs are copied to the local directory from their first run on";
    }
    gains.push_back({family, std::move(verdict)});
  }
  std::ranges::stable_sort(gains, std::greater<>(), [](const FamilyGain& gain) {
    return gain.verdict.plain_seconds.value_or(gain.verdict.placed_seconds.value_or(0));
  });
  return gains;
}

Result<LoadedTraces> load_current_traces(const Workspace& workspace, const History& history) {
  return load_traces(workspace, kMostRequests, [&](std::string_view family, std::string_view run) {
    const auto found = history.families.find(std::string(family));
    return found != history.families.end() && found->second.has_outgrown(run);
  });
}

MeasuredGain measured_gain(const std::vector<FamilyGain>& gains) {
  MeasuredGain all;
  for (const auto& [family, verdict] : gains) {
    if (!verdict.course.places() || !ratio_of(verdict)) continue;
    all = {all.families + 1, all.plain_seconds + verdict.plain_seconds.value_or(0),
           all.placed_seconds + verdict.placed_seconds.value_or(0)};
  }
  return all;
}

std::string summary_of(const std::vector<FamilyGain>& gains) {
  if (const MeasuredGain all = measured_gain(gains); all.families > 0) {
    return text(format_fixed(all.plain_seconds / all.placed_seconds, 2), "x; a run's I/O takes ",
                format_seconds(all.placed_seconds),
                std::ranges::any_of(gains, is_copied) ? " with HARL" : " on placed files",
                ", and took ", format_seconds(all.plain_seconds),
                std::ranges::any_of(gains, is_copied) ? " on plain files" : " on plain ones");
  }
  const auto was_tried = [](const FamilyGain& gain) { return ratio_of(gain.verdict).has_value(); };
  if (std::ranges::any_of(gains, is_copied))
    return "none yet; that takes one run on plain files, and one on copies that have been filled";
  return std::ranges::any_of(gains, was_tried)
             ? "none; the next run's files stay plain"
             : "none yet; that takes one run on plain files and one on placed files";
}

Command gain_command() {
  const auto json = std::make_shared<bool>(false);
  return {"gain",
          "Show each family's measured I/O time, plain and placed",
          {json_option(*json)},
          [json] { return show_gains(*json); }};
}

}  // namespace harl::cli
