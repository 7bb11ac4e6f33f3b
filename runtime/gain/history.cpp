#include "runtime/gain/history.hpp"

#include <fcntl.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "runtime/base/checksum.hpp"
#include "runtime/base/clock.hpp"
#include "runtime/base/files.hpp"
#include "runtime/base/size_limit.hpp"
#include "runtime/workspace/paths.hpp"
#include "runtime/workspace/trimming.hpp"

namespace harl {
namespace {

constexpr std::size_t kMostHistoryBytes = 16 * kMiB;
constexpr std::size_t kKeptAlike = 5;
constexpr std::size_t kKeptPerFamily = 32;
// A run may still be going, and is added up again whenever its reports have grown.
constexpr std::size_t kRunsWithReports = 4;

std::string reports_path(const Workspace& workspace) { return workspace.user_path() + "/times"; }
std::string history_path(const Workspace& workspace) { return workspace.user_path() + "/history"; }

std::string run_of(const std::string& report) { return report.substr(0, report.find('.')); }

// A line that a kill or a full disk has cut short has no end.
template <class Visit>
void for_each_line(std::string_view bytes, Visit visit) {
  while (bytes.find('\n') != std::string_view::npos) visit(take_until(bytes, '\n'));
}

bool is_same_trial(const Timing& a, const Timing& b) {
  return a.side == b.side && a.stored == b.stored && a.traced == b.traced && a.work.is_like(b.work);
}

// Traced runs are the baselines, and go last.
void thin_out(std::vector<Timing>& timings) {
  std::ranges::stable_sort(timings, {}, [](const Timing& timing) { return timing.span.start_ns; });
  std::vector<Timing> kept;
  std::size_t baselines = 0;
  std::ranges::reverse(timings);
  for (Timing& timing : timings) {
    const auto alike = static_cast<std::size_t>(
        std::ranges::count_if(kept, [&](const Timing& k) { return is_same_trial(k, timing); }));
    const bool has_room =
        kept.size() < kKeptPerFamily || (timing.traced && ++baselines <= kKeptPerFamily / 4);
    if (alike < kKeptAlike && has_room) kept.push_back(std::move(timing));
  }
  timings.assign(kept.rbegin(), kept.rend());
}

// The whole run's, from the lines of its processes.
std::vector<Timing> add_up(const Workspace& workspace, const std::vector<std::string>& reports) {
  std::map<std::pair<std::string, Operation>, std::vector<Timing>> parts;
  for (const std::string& report : reports) {
    const std::string path = text(reports_path(workspace), "/", report);
    for_each_line(read_file(path, kMostHistoryBytes).value_or(""), [&](std::string_view line) {
      if (const auto timing = parse_timing(line, workspace.base()))
        parts[{timing->family, timing->side}].push_back(*timing);
    });
  }
  std::vector<Timing> timings;
  for (const auto& [key, part] : parts) {
    Timing timing = combined(part, Parts::of_many_processes);
    if (timing.work.bytes > 0) timings.push_back(std::move(timing));
  }
  return timings;
}

}  // namespace

bool FamilyHistory::has_outgrown(std::string_view run) const {
  std::vector<const Timing*> writes;
  for (const Timing& timing : timings) {
    if (timing.side == Operation::write) writes.push_back(&timing);
  }
  const auto own = std::ranges::find(writes, run, &Timing::run);
  // Two programs may take turns, so one run of another kind proves nothing.
  return writes.end() - own > 2 && std::none_of(writes.end() - 2, writes.end(), [&](auto* newer) {
           return newer->work.is_like((*own)->work);
         });
}

Status report_timings(const Workspace& workspace, const std::vector<Timing>& timings) {
  std::string lines;
  for (const Timing& timing : timings) lines += format_timing(timing, workspace.base());
  // Appends from several nodes to one file could overwrite each other.
  utsname node{};
  ::uname(&node);
  const std::string path =
      text(reports_path(workspace), "/", timings.front().run, ".", to_hex(checksum(node.nodename)));
  HARL_TRY(workspace.make_user_directory());
  Result<UniqueFd> fd = open_file(path, O_WRONLY | O_CREAT | O_APPEND, 0600);
  if (!fd && fd.error().code == ENOENT) {
    HARL_TRY(make_directories(reports_path(workspace), 0700));
    fd = open_file(path, O_WRONLY | O_CREAT | O_APPEND, 0600);
  }
  if (!fd) return Failure(fd.error());
  if (file_size_limit() < 2 * kMostHistoryBytes ||
      HARL_TRY(status_of(fd->get())).size() + lines.size() > kMostHistoryBytes / 2) {
    return fail(EFBIG, text("there is no room for more in ", path));
  }
  const auto append = [&] { return ::write(fd->get(), lines.data(), lines.size()); };
  return retry_interrupted(append) >= 0 ? Status() : fail_errno("write", path);
}

std::vector<std::string> History::files_to_load(const Workspace& workspace) {
  const auto changed_ns = [](const std::string& path) {
    const Result<FileStatus> status = status_at(path);
    return status ? nanoseconds(status->st_mtim) : 0;
  };
  std::vector<std::string> paths = {history_path(workspace)};
  const std::uint64_t saved_ns = changed_ns(paths.front());
  const std::string directory = reports_path(workspace);
  for (const std::string& name : list_directory(directory).value_or(std::vector<std::string>())) {
    if (std::string path = text(directory, "/", name); changed_ns(path) >= saved_ns)
      paths.push_back(std::move(path));
  }
  return paths;
}

History History::load(const Workspace& workspace, std::string_view running) {
  History history;
  const std::string stored = read_file(history_path(workspace), kMostHistoryBytes).value_or("");
  FamilyHistory* last = nullptr;
  for_each_line(stored, [&](std::string_view line) {
    if (const auto timing = parse_timing(line, workspace.base());
        timing && timing->work.bytes > 0) {
      last = &history.families[timing->family];
      return last->timings.push_back(*timing);
    }
    const std::string_view kind = take_until(line, ' ');
    const std::optional<std::uint64_t> number = parse_number(take_until(line, ' '));
    if (kind == "report1" && number) history.reports_[std::string(line)] = *number;
    if (const std::uint64_t way = parse_number(line).value_or(UINT64_MAX);
        kind == "settled1" && number && last != nullptr &&
        way <= static_cast<std::uint64_t>(Course::Way::plain)) {
      last->settled = history.stored_verdicts_[last->timings.back().family] = {
          *number, static_cast<Course::Way>(way)};
    }
  });
  history.add_reports(workspace, running);
  return history;
}

void History::add_reports(const Workspace& workspace, std::string_view running) {
  struct Reported {
    std::vector<std::string> names;
    std::uint64_t changed_ns = 0;
    bool has_grown = false;
  };
  std::map<std::string, Reported> runs;
  const std::map<std::string, std::uint64_t> added = std::exchange(reports_, {});
  const std::string directory = reports_path(workspace);
  for (const std::string& name : list_directory(directory).value_or(std::vector<std::string>())) {
    const Result<FileStatus> status = status_at(text(directory, "/", name));
    if (!status || run_of(name) == running) continue;
    Reported& run = runs[run_of(name)];
    const auto known = added.find(name);
    run.names.push_back(name);
    run.changed_ns = std::max(run.changed_ns, nanoseconds(status->st_mtim));
    run.has_grown |= known == added.end() || known->second != status->size();
    reports_[name] = status->size();
  }

  std::vector<const Reported*> by_age;
  for (const auto& [name, run] : runs) {
    by_age.push_back(&run);
    if (!run.has_grown) continue;
    for (Timing& timing : add_up(workspace, run.names)) {
      std::vector<Timing>& timings = families[timing.family].timings;
      std::erase_if(timings, [&](const Timing& earlier) {
        return earlier.run == timing.run && earlier.side == timing.side;
      });
      timings.push_back(std::move(timing));
    }
  }
  for (auto& [name, family] : families) thin_out(family.timings);

  std::ranges::stable_sort(by_age, std::greater<>(), &Reported::changed_ns);
  for (std::size_t i = kRunsWithReports; i < by_age.size(); ++i)
    old_reports_.insert(old_reports_.end(), by_age[i]->names.begin(), by_age[i]->names.end());
}

std::uint64_t History::last_seen(const std::string& family) const {
  const auto found = families.find(family);
  if (found == families.end() || found->second.timings.empty()) return 0;
  return found->second.timings.back().span.end_ns / kSecond;
}

void History::forget_minor_families(const Plan& plan) {
  std::set<std::string_view> planned;
  for (const PlanEntry& entry : plan.entries) planned.insert(entry.family);
  std::erase_if(families, [&](const auto& item) {
    if (item.second.timings.empty()) return true;
    const Timing& last = item.second.timings.back();
    return last.span.end_ns / kSecond + kForgetAfterSeconds < tick_ns() / kSecond ||
           (!planned.contains(item.first) && last.work.bytes <= kSmallFile);
  });
}

Status History::save(const Workspace& workspace) {
  std::vector<const FamilyHistory*> kept;
  bool is_due = old_reports_.size() >= kRunsWithReports;
  for (const auto& [name, family] : families) {
    if (!family.timings.empty()) kept.push_back(&family);
    is_due = is_due || (family.settled && family.settled != stored_verdicts_[name]);
  }
  if (!is_due) return {};
  std::ranges::stable_sort(kept, std::greater<>(),
                           [](const FamilyHistory* it) { return it->timings.back().span.end_ns; });
  kept.resize(std::min(kept.size(), kMostFamilies));

  std::string bytes;
  for (const std::string& name : old_reports_) reports_.erase(name);
  for (const auto& [name, length] : reports_) bytes += text("report1 ", length, " ", name, "\n");
  for (const FamilyHistory* family : kept) {
    for (const Timing& timing : family->timings) bytes += format_timing(timing, workspace.base());
    if (const auto& settled = family->settled)
      bytes += text("settled1 ", settled->traced_ns, " ", static_cast<int>(settled->way), "\n");
  }
  HARL_TRY(replace_unsynced(history_path(workspace), bytes));
  for (const std::string& name : old_reports_)
    ::unlink(text(reports_path(workspace), "/", name).c_str());
  return {};
}

}  // namespace harl
