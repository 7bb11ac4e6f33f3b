#include "cli/gain.hpp"

#include <memory>
#include <nlohmann/json.hpp>

#include "cli/command.hpp"
#include "cli/output.hpp"
#include "cli/report/markup.hpp"
#include "runtime/base/clock.hpp"
#include "runtime/workspace/coverage.hpp"
#include "runtime/workspace/paths.hpp"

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

void print_gains(const std::vector<FamilyGain>& gains, bool verbose) {
  constexpr std::size_t kMostPlaced = 20;
  constexpr std::size_t kMostPlain = 3;
  std::size_t placed = 0;
  std::size_t plain = 0;
  const auto shown = [](std::optional<double> seconds) {
    return seconds ? format_seconds(*seconds) : "-";
  };
  std::vector<std::vector<std::string>> rows{
      {"family", "plain", "placed", "gain", "predicted", "verdict"}};
  for (const auto& [family, verdict] : gains) {
    const bool fits = verdict.course.places() ? ++placed <= kMostPlaced : ++plain <= kMostPlain;
    if (!fits && !verbose) continue;
    const std::optional<double> ratio = ratio_of(verdict);
    rows.push_back({verbose ? shown_path(family)
                            : report::short_name(relative_path(family, working_directory())),
                    shown(verdict.plain_seconds), shown(verdict.placed_seconds),
                    ratio ? format_fixed(*ratio, 2) + "x" : "-", shown(verdict.predicted_seconds),
                    text(word_for(verdict), ": ", plain_reason(verdict))});
  }
  print("Measured gain: " + summary_of(gains));
  if (!gains.empty()) print(format_table(rows));
  if (rows.size() > gains.size()) return;
  print(text("  and ",
             placed > kMostPlaced ? text(placed - kMostPlaced, " more to place or copy") : "",
             placed > kMostPlaced && plain > kMostPlain ? ", and " : "",
             plain > kMostPlain ? text(plain - kMostPlain, " more that stay plain") : "",
             "; `harl gain --verbose` lists all"));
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

struct GainArguments {
  bool json = false;
  bool verbose = false;
};

Status show_gains(const GainArguments& arguments) {
  const std::vector<FamilyGain> gains = HARL_TRY(gains_of(HARL_TRY(Workspace::find())));
  arguments.json ? print_as_json(gains) : print_gains(gains, arguments.verbose);
  return {};
}

}  // namespace

std::string_view plain_reason(const Verdict& verdict) {
  constexpr std::string_view kLead = "stays plain: ";
  return std::string_view(verdict.reason)
      .substr(verdict.reason.starts_with(kLead) ? kLead.size() : 0);
}

Judged judge_with_rules(const Workspace& workspace, const std::vector<Rule>& rules,
                        const std::string& family, const PlanEntry& entry, std::string_view policy,
                        const FamilyHistory& history) {
  Verdict verdict = judge(entry, policy, history);
  // A rule for copies says nothing of files that runs write.
  const bool is_written = entry.planned.write > 0 && !workspace.is_input(family);
  if (const Rule rule = rules_for(rules, family); rule.stripes || (rule.copy && !is_written)) {
    verdict.course = {rule.stripes == Stripes() ? Course::Way::plain : Course::Way::planned};
    verdict.course.copies = verdict.course.places() && (rule.copy || workspace.is_input(family));
    verdict.reason = text("a rule says ", describe(rule));
    verdict.predicted_seconds.reset();
    return {std::move(verdict), true};
  }
  if (entry.family.empty() && workspace.is_input(family) && !workspace.config().local.empty()) {
    verdict.course = {.copies = true};
    verdict.reason = "inputs are copied to the local directory from their first run on";
  }
  return {std::move(verdict)};
}

Result<std::vector<FamilyGain>> gains_of(const Workspace& workspace) {
  const std::vector<Rule> rules = HARL_TRY(load_rules(workspace));
  Plan plan = HARL_TRY(load_plan(workspace)).value_or(Plan());
  if (plan.devices != workspace.config().devices) plan = {};
  History history = History::load(workspace);
  history.forget_minor_families(plan);

  std::map<std::string, PlanEntry> entries;
  const Coverage coverage(workspace, {}, plan);
  const Result<FileStatus> planned = status_at(workspace.plan_path());
  for (const auto& [family, measured] : history.families) {
    // The planner may have seen the family, and put it with the small files of its root.
    const bool was_seen =
        planned && measured.timings.back().span.end_ns < nanoseconds(planned->st_mtim);
    if (!was_seen || coverage.cover_of(example_of(family)).entry == nullptr)
      entries[family].reason = "no plan covers it yet; the next run or `harl plan` makes one";
  }
  for (PlanEntry& entry : plan.entries) entries[entry.family] = entry;

  std::vector<FamilyGain> gains;
  for (const auto& [family, entry] : entries) {
    if (!family.ends_with(kAllSmallFiles) && !workspace.manages(example_of(family))) continue;
    Verdict verdict =
        judge_with_rules(workspace, rules, family, entry, plan.policy, history.families[family])
            .verdict;
    gains.push_back({family, std::move(verdict)});
  }
  std::ranges::stable_sort(gains, std::greater<>(), [](const FamilyGain& gain) {
    return gain.verdict.plain_seconds.value_or(gain.verdict.placed_seconds.value_or(0));
  });
  return gains;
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
  const auto is_measured_again = [&](const FamilyGain& gain) {
    return was_tried(gain) && gain.verdict.course.way == Course::Way::plain_for_now;
  };
  if (std::ranges::any_of(gains, is_measured_again))
    return "none yet; the next run measures plain files again";
  if (std::ranges::any_of(gains, is_copied))
    return "none yet; that takes one run on plain files, and one on copies that have been filled";
  return std::ranges::any_of(gains, was_tried)
             ? "none; the next run's files stay plain"
             : "none yet; that takes one run on plain files and one on placed files";
}

Command gain_command() {
  const auto a = std::make_shared<GainArguments>();
  return {"gain",
          "Show whether the job got faster: its I/O time without and with HARL",
          {json_option(a->json),
           {"--verbose", &a->verbose, "List every family, however many there are"}},
          [a] { return show_gains(*a); }};
}

}  // namespace harl::cli
