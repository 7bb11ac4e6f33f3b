#include "runtime/session/plan_note.hpp"

#include <algorithm>

#include "runtime/base/files.hpp"
#include "runtime/workspace/documents.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::session {
namespace {

// Then come the facts, the size of the largest file, and the family.
constexpr std::string_view kPlainLine = "plain1 ";

enum Fact : std::uint8_t {
  kHasLayout = 1,
  kForNow = 2,
  kWasRead = 4,
  kTraceReads = 8,
  kTraceWrites = 16,
  kMayBeCopied = 32,
};

std::uint64_t facts_of(const PlanEntry& entry) {
  const auto fact = [](Fact which, bool holds) { return holds ? std::uint64_t{which} : 0; };
  return fact(kHasLayout, entry.layout.has_value()) |
         fact(kForNow, entry.course.way == Course::Way::plain_for_now) |
         fact(kWasRead, entry.planned.read > 0 || entry.plain.read > 0) |
         fact(kTraceReads, entry.course.trace_reads) |
         fact(kTraceWrites, entry.course.trace_writes) | fact(kMayBeCopied, entry.copy.has_value());
}

Course course_of(std::uint64_t facts) {
  return {.way = (facts & kForNow) != 0 ? Course::Way::plain_for_now : Course::Way::plain,
          .trace_reads = (facts & kTraceReads) != 0,
          .trace_writes = (facts & kTraceWrites) != 0};
}

// Of the layout, the copying and the time to read, a process asks only whether there is one.
Result<PlanEntry> parse_plain(std::string_view line, const std::string& base) {
  const std::optional<std::uint64_t> facts = parse_number(take_until(line, ' '));
  const std::optional<std::uint64_t> size = parse_number(take_until(line, ' '));
  const std::string family = unescape_name(line).value_or("");
  if (!facts || !size || family.empty()) return fail(EINVAL);
  PlanEntry entry;
  entry.family = join_path(base, family);
  entry.file_size = *size;
  entry.course = course_of(*facts);
  entry.plain.read = (*facts & kWasRead) != 0 ? 1 : 0;
  if ((*facts & kMayBeCopied) != 0) entry.copy.emplace();
  if ((*facts & kHasLayout) != 0) entry.layout = HARL_TRY(Layout::make({{0, {{0, kMiB}}}}));
  return entry;
}

}  // namespace

std::string format_plan_note(const Workspace& workspace, Mode mode, std::optional<Plan> plan) {
  if (!plan || plan->devices != workspace.config().devices) return {};
  // A rule can order a copy in the layout of a family that is left plain.
  const Result<std::vector<Rule>> rules = load_rules(workspace);
  const bool may_shorten =
      mode == Mode::automatic && rules && std::ranges::none_of(*rules, &Rule::copy);
  std::string note;
  std::erase_if(plan->entries, [&](const PlanEntry& entry) {
    const std::uint64_t facts = facts_of(entry);
    if (!may_shorten || entry.course != course_of(facts)) return false;
    note += text(kPlainLine, facts, " ", entry.file_size, " ",
                 escape_name(relative_path(entry.family, workspace.base())), "\n");
    return true;
  });
  plan->runs.clear();
  return plan->entries.empty() ? note : note + format_plan(*plan, workspace.base());
}

Result<std::optional<Plan>> read_plan_note(const Workspace& workspace, Mode mode,
                                           const std::string& path) {
  const std::string bytes = HARL_TRY(read_file(path, kMaxDocumentBytes));
  if (bytes.empty()) return std::nullopt;
  std::vector<PlanEntry> plain;
  std::string_view rest = bytes;
  while (rest.starts_with(kPlainLine)) {
    if (mode != Mode::automatic || rest.find('\n') == std::string_view::npos) return fail(EINVAL);
    const std::string_view line = take_until(rest, '\n').substr(kPlainLine.size());
    plain.push_back(HARL_TRY(parse_plain(line, workspace.base())));
  }
  Plan plan;
  plan.devices = workspace.config().devices;
  if (!rest.empty()) plan = HARL_TRY(parse_plan(rest, escape_name(path), workspace.base()));
  std::ranges::move(plain, std::back_inserter(plan.entries));
  return plan;
}

}  // namespace harl::session
