#include "runtime/workspace/trimming.hpp"

#include <algorithm>
#include <map>

#include "runtime/workspace/paths.hpp"

namespace harl {
namespace {

constexpr std::ptrdiff_t kMostSmallFamilies = 64;
// A data set whose names follow no pattern is better tried as a whole.
constexpr std::ptrdiff_t kMostSmallInputs = 8;

bool is_for_a_root(const PlanEntry& entry) { return entry.family.ends_with(kAllSmallFiles); }

std::string entry_name(const std::string& root) {
  return text(root == "/" ? "" : root, kAllSmallFiles);
}

bool is_managed(const PlanEntry& entry, const Workspace& workspace) {
  if (!is_for_a_root(entry)) return workspace.manages(example_of(entry.family));
  return std::ranges::any_of(
      workspace.tops(), [&](const std::string& root) { return entry_name(root) == entry.family; });
}

void join_small_families(std::vector<PlanEntry>& entries, const Workspace& workspace) {
  // An input may lie inside a root, and the other way round.
  std::vector<std::string> roots = workspace.tops();
  std::ranges::stable_sort(roots, std::greater<>(), &std::string::size);
  std::map<std::string, PlanEntry> joined;
  std::erase_if(entries, [&](const PlanEntry& entry) {
    const auto root = std::ranges::find_if(
        roots, [&](const std::string& each) { return is_within(entry.family, each); });
    if (!entry.is_small() || root == roots.end()) return false;
    // Under a root, the entry stands for files that gain nothing. Under an input, all are copied.
    const bool is_input = workspace.is_input(*root);
    if (entry.copy && !is_input) return false;
    PlanEntry& all = joined[entry_name(*root)];
    if (is_input) {
      all.copy = Copying{
          true, true, 0,
          std::max(all.copy.value_or(Copying()).benefit, entry.copy.value_or(Copying()).benefit)};
    }
    all.file_size = std::max(all.file_size, entry.file_size);
    // The entry of an earlier plan may have counted the same files.
    all.file_count = is_for_a_root(entry) ? std::max(all.file_count, entry.file_count)
                                          : all.file_count + entry.file_count;
    all.seen = std::max(all.seen, entry.seen);
    return true;
  });
  for (auto& [family, all] : joined) {
    all.family = family;
    all.reason = text(all.copy ? "copied to SSD" : "stays plain", ": these files have at most ",
                      format_size(kSmallFile));
    entries.push_back(std::move(all));
  }
}

}  // namespace

void trim_plan(Plan& plan, const Workspace& workspace, std::uint64_t now) {
  std::vector<PlanEntry>& entries = plan.entries;
  for (PlanEntry& entry : entries) {
    if (entry.seen == 0) entry.seen = now;
  }
  std::erase_if(entries, [&](const PlanEntry& entry) {
    return entry.seen + kForgetAfterSeconds < now || !is_managed(entry, workspace);
  });
  const auto is_small_input = [](const PlanEntry& entry) {
    return entry.is_small() && entry.copy && entry.copy->is_input;
  };
  if (std::ranges::count_if(entries, &PlanEntry::is_small) > kMostSmallFamilies ||
      std::ranges::count_if(entries, is_small_input) > kMostSmallInputs ||
      std::ranges::any_of(entries, is_for_a_root)) {
    join_small_families(entries, workspace);
  }
  if (entries.size() <= kMostFamilies) return;
  std::ranges::stable_sort(entries, std::greater<>(), [](const PlanEntry& entry) {
    return std::tuple(is_for_a_root(entry), entry.seen, entry.baseline.total());
  });
  entries.erase(entries.begin() + kMostFamilies, entries.end());
}

}  // namespace harl
