#include "cli/summary.hpp"

#include <algorithm>
#include <set>

#include "cli/gain.hpp"
#include "cli/output.hpp"
#include "cli/report/markup.hpp"
#include "runtime/workspace/documents.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

using Outlooks = std::vector<const report::Outlook*>;

constexpr std::size_t kMostFamiliesInTable = 10;

// "3 HDDs and 1 SSD".
std::string devices_of(const Layout& layout, const std::vector<Device>& devices) {
  std::set<std::uint32_t> used(layout.lifts().devices().begin(), layout.lifts().devices().end());
  for (const Region& region : layout.regions()) {
    for (const Slot& slot : region.round) used.insert(slot.device);
  }
  const auto ssds = static_cast<std::size_t>(std::ranges::count_if(
      used, [&](std::uint32_t device) { return devices[device].kind == DeviceClass::ssd; }));
  const std::size_t hdds = used.size() - ssds;
  return text(hdds > 0 ? counted(hdds, "HDD") : "", hdds > 0 && ssds > 0 ? " and " : "",
              ssds > 0 ? counted(ssds, "SSD") : "");
}

std::string destination_of(const Workspace& workspace, const Plan& plan, const PlanEntry& entry,
                           const Judged& judged) {
  const Verdict& verdict = judged.verdict;
  if (verdict.course.copies && !workspace.config().local.empty()) return "each node's own drive";
  if (judged.is_by_rule) return "the devices of its rule";
  const bool second = verdict.course.way == Course::Way::runner_up && entry.runner_up;
  if (second) return devices_of(entry.runner_up->layout, plan.devices);
  return entry.layout ? devices_of(*entry.layout, plan.devices) : "SSD";
}

report::Outlook outlook_of(const Workspace& workspace, const Plan& plan, const PlanEntry& entry,
                           const Judged& judged, std::string_view base) {
  const Verdict& verdict = judged.verdict;
  report::Outlook outlook;
  outlook.family = entry.family;
  outlook.name = report::short_name(relative_path(entry.family, base));
  outlook.files = text(entry.file_count > 1 ? text(entry.file_count, " files of up to ") : "",
                       format_size(entry.file_size));
  outlook.plain_seconds = verdict.plain_seconds.value_or(entry.plain.total());
  outlook.plain_is_measured = verdict.plain_seconds.has_value();
  outlook.seconds_now = outlook.plain_seconds;
  if (!verdict.course.places()) {
    outlook.reason = plain_reason(verdict);
    return outlook;
  }
  outlook.fate =
      verdict.course.copies ? report::Outlook::Fate::copied : report::Outlook::Fate::placed;
  outlook.destination = destination_of(workspace, plan, entry, judged);
  outlook.has_run_with_harl = verdict.placed_seconds.has_value();
  outlook.seconds_now = verdict.placed_seconds.value_or(outlook.plain_seconds);
  outlook.predicted_seconds = verdict.predicted_seconds.value_or(0);
  return outlook;
}

std::string more_families(std::size_t count) {
  return text(count, count == 1 ? " more family" : " more families", " of files");
}

// "out.h5 (1 GiB) on 3 HDDs, and 4 more families of files". Requires at least one.
std::string first_and_more(const Outlooks& outlooks) {
  const report::Outlook& first = *outlooks.front();
  const std::string about =
      first.fate == report::Outlook::Fate::plain
          ? text("(", first.reason, ")")
          : text("(", first.files, first.fate == report::Outlook::Fate::placed ? ") on " : ") to ",
                 first.destination);
  return text(first.name, " ", about,
              outlooks.size() > 1 ? ", and " + more_families(outlooks.size() - 1) : "");
}

void add_fates(report::Summary& summary) {
  const auto those = [&](report::Outlook::Fate fate) {
    Outlooks found;
    for (const report::Outlook& outlook : summary.families) {
      if (outlook.fate == fate) found.push_back(&outlook);
    }
    return found;
  };
  const Outlooks placed = those(report::Outlook::Fate::placed);
  summary.lines.push_back({"To place", placed.empty() ? "nothing" : first_and_more(placed)});
  if (const Outlooks copied = those(report::Outlook::Fate::copied); !copied.empty())
    summary.lines.push_back({"To copy", first_and_more(copied)});
  if (const Outlooks left = those(report::Outlook::Fate::plain); !left.empty())
    summary.lines.push_back({"To leave plain", first_and_more(left)});
}

// "2.36x as fast as plain files".
std::string against_plain(double seconds, double plain) {
  const double ratio = std::max(seconds, plain) / std::min(seconds, plain);
  return text(format_fixed(ratio, 2), seconds <= plain ? "x as fast as" : "x as slow as",
              " plain files");
}

void add_times(report::Summary& summary, bool is_estimate) {
  double now = 0;
  double plain = 0;
  double expected = 0;
  double without_baseline = 0;  // what is expected of families whose plain time is not known
  bool measured = true;
  bool with_harl = false;
  bool changes = false;
  bool predicted = false;
  for (const report::Outlook& outlook : summary.families) {
    now += outlook.seconds_now;
    plain += outlook.plain_seconds;
    expected += outlook.predicted_seconds > 0 ? outlook.predicted_seconds : outlook.seconds_now;
    if (outlook.plain_seconds == 0) without_baseline += outlook.predicted_seconds;
    measured &= outlook.seconds_now == 0 || outlook.plain_is_measured || outlook.has_run_with_harl;
    with_harl |= outlook.has_run_with_harl;
    changes |= outlook.fate != report::Outlook::Fate::plain;
    predicted |= outlook.predicted_seconds > 0;
  }
  const std::string_view source = is_estimate ? "by Darshan's counters"
                                  : !measured ? "predicted for plain files"
                                  : with_harl ? "measured with HARL"
                                              : "measured on plain files";
  summary.lines.push_back({"Time now", now > 0
                                           ? text(format_seconds(now), " of I/O in a run, ", source)
                                           : "not known: the traces have no durations"});
  std::string words = changes ? "not known until a run has measured it" : "the same";
  if (predicted) {
    const bool plain_is_known = plain > 0 && without_baseline < expected / 20;
    words = text(format_seconds(expected), is_estimate ? ", estimated" : ", predicted",
                 plain_is_known ? ": " + against_plain(expected, plain) : "");
    if (plain_is_known && expected > plain)
      words += "; HARL goes back to those unless a run measures a gain";
    summary.predicted = {plain_is_known ? plain : 0, expected};
  }
  summary.lines.push_back({"Time expected", words});
}

}  // namespace

report::Summary summarize(const Workspace& workspace, const TracedJob& job, const Plan& plan,
                          bool what_if, std::string_view base) {
  report::Summary summary;
  const bool is_real = !what_if && !job.is_estimate();
  if (const auto gains = is_real ? gains_of(workspace) : std::vector<FamilyGain>(); gains) {
    const MeasuredGain all = measured_gain(*gains);
    summary.measured = {all.plain_seconds, all.placed_seconds};
    if (all.families > 0) summary.lines.push_back({"Measured gain", summary_of(*gains)});
  }
  if (job.is_estimate()) {
    summary.lines.push_back(
        {"Rough estimate",
         "the Darshan log has only counters, so the order of requests is a guess"});
  }
  if (plan.devices.empty()) {
    summary.lines.push_back({"No plan",
                             "there are no devices; name them with `harl init`, or describe some "
                             "with --device"});
    return summary;
  }

  // `harl status` and the next run report a damaged rules file.
  std::vector<Rule> rules;
  if (!what_if) rules = load_rules(workspace).value_or(rules);
  for (const PlanEntry& entry : plan.entries) {
    const auto past = job.history.families.find(entry.family);
    const bool has_past = is_real && past != job.history.families.end();
    const Judged judged = judge_with_rules(workspace, rules, entry.family, entry, plan.policy,
                                           has_past ? past->second : FamilyHistory());
    summary.families.push_back(outlook_of(workspace, plan, entry, judged, base));
  }
  std::ranges::stable_sort(summary.families, std::greater<>(), [](const report::Outlook& outlook) {
    return std::pair(outlook.seconds_now, outlook.predicted_seconds);
  });
  add_fates(summary);
  if (!summary.families.empty()) add_times(summary, job.is_estimate());
  return summary;
}

void print_summary(const report::Summary& summary) {
  std::vector<std::vector<std::string>> rows;
  rows.reserve(summary.lines.size());
  for (const auto& [label, words] : summary.lines) rows.push_back({label + ":", words});
  print(format_table(rows, ""));

  const auto shown = [](double seconds) { return seconds > 0 ? format_seconds(seconds) : "-"; };
  rows = {{"family", "size", "now", "expected", "goes"}};
  std::size_t changed = 0;
  for (const report::Outlook& one : summary.families) {
    if (one.fate == report::Outlook::Fate::plain || ++changed > kMostFamiliesInTable) continue;
    rows.push_back({one.name, one.files, shown(one.seconds_now), shown(one.predicted_seconds),
                    text(one.fate == report::Outlook::Fate::copied ? "as a copy to " : "on ",
                         one.destination)});
  }
  if (changed < 2) return;
  print("\n" + format_table(rows));
  if (changed > kMostFamiliesInTable)
    print("  and " + more_families(changed - kMostFamiliesInTable));
}

}  // namespace harl::cli
