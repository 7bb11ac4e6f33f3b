#include "cli/copies.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <nlohmann/json.hpp>
#include <numeric>

#include "cli/output.hpp"
#include "runtime/base/log.hpp"
#include "runtime/copy/copy_record_file.hpp"
#include "runtime/device/shelf_space.hpp"
#include "runtime/format/words.hpp"
#include "runtime/gain/verdict.hpp"

namespace harl::cli {
namespace {

using Condition = ShelvedCopy::Condition;

// Calls visit(index) for each block that the record lists.
template <class Visit>
Status for_each_filled(int fd, const CopyHeader& header, Visit visit) {
  std::string words;
  for (std::uint64_t block = 0; block < header.blocks;) {
    // The record of a huge file that was read in a few places is nearly all holes.
    const off_t data = ::lseek(fd, static_cast<off_t>(CopyHeader::sum_offset(block)), SEEK_DATA);
    if (data > 0) block = (static_cast<std::uint64_t>(data) - CopyHeader::kSize) / 8;
    if (block >= header.blocks) break;
    words.assign(8 * std::min(header.blocks - block, 128 * kKiB), '\0');
    HARL_TRY(read_at(fd, words, CopyHeader::sum_offset(block), "its record"));
    for (std::string_view rest = words; !rest.empty(); ++block) {
      if (take(rest) != 0) visit(block);
    }
  }
  return {};
}

Result<CopyContents> read_contents(const Shelf& shelf, const std::string& record,
                                   const CopyHeader& header) {
  const UniqueFd fd = HARL_TRY(open_file(record, O_RDONLY));
  const CopyShape shape = HARL_TRY(read_copy_shape(fd.get(), header));
  const Placement& placement = shape.packed.placement;
  const Layout& packed = placement.layout;
  CopyContents contents{HARL_TRY(Layout::make(packed.regions(), shape.remap, packed.lifts())),
                        placement.devices};
  const PartMap map(placement, shape.packed.r2f);
  std::vector<std::uint64_t> lengths(map.parts().size());
  HARL_TRY(for_each_filled(fd.get(), header, [&](std::uint64_t block) {
    contents.filled = std::min(contents.filled + kCopyBlock, header.original.size);
    for (std::uint64_t at = block * kCopyBlock, end = at + kCopyBlock; at < end;) {
      const Location run = map.locate_packed(at);
      const std::uint64_t length = std::min(run.length, end - at);
      lengths[run.device] = std::max(lengths[run.device], run.offset + length);
      at += length;
    }
  }));
  for (const auto& [part, path] : backing_paths(shelf, shape.packed)) {
    const Result<FileStatus> status = status_at(path);
    contents.is_cut_short |= !status || status->size() < lengths[part];
  }
  return contents;
}

// `coverage` is null if the plan or the rules cannot be read.
std::string fault_of(const ShelvedCopy& copy, const Shelf& shelf, const Workspace& workspace,
                     Coverage* coverage, Depth depth) {
  if (copy.condition == Condition::damaged) return "a part of a copy, without a sound record";
  if (copy.condition == Condition::outdated) return "its original has changed or is gone";
  if (!workspace.manages(copy.original)) return "its original is no longer managed";
  if (coverage != nullptr) {
    const Cover cover = coverage->cover_of(copy.original);
    const bool is_paused = cover.entry != nullptr && cover.entry->copy &&
                           cover.entry->course.way == Course::Way::plain_for_now;
    if (!is_paused && !coverage->copy_target_for(cover, true))
      return "its original is no longer copied";
  }
  if (depth == Depth::records) return copy.backing_files.empty() ? "its data is gone" : "";
  const Result<CopyContents> contents = read_contents(shelf, copy.record, copy.header);
  if (!contents) return describe(contents.error());
  return contents->is_cut_short ? "a backing file is missing or cut short" : "";
}

// The nearest directory at or above the path that exists.
std::string existing_part(std::string path) {
  while (::access(path.c_str(), F_OK) != 0 && path != "/") path = parent_of(path);
  return path;
}

}  // namespace

Result<Coverage> next_coverage(const Workspace& workspace) {
  std::vector<Rule> rules = HARL_TRY(load_rules(workspace));
  std::optional<Plan> plan = HARL_TRY(load_plan(workspace));
  if (plan) {
    History history = History::load(workspace);
    for (PlanEntry& entry : plan->entries)
      entry.course = judge(entry, plan->policy, history.families[entry.family]).course;
  }
  return Coverage(workspace, std::move(rules), std::move(plan));
}

std::string SurveyedCopy::path() const {
  if (!stored.original.empty()) return stored.original;
  return stored.record.empty() ? stored.backing_files.front() : stored.record;
}

std::uint64_t SurveyedCopy::bytes() const {
  return std::accumulate(stored.bytes.begin(), stored.bytes.end(), std::uint64_t{0});
}

std::vector<SurveyedCopy> survey_copies(const Workspace& workspace, Depth depth) {
  Result<Coverage> coverage = next_coverage(workspace);
  std::vector<SurveyedCopy> copies;
  for (const Shelf& shelf : workspace.shelves()) {
    for (ShelvedCopy& copy : shelf.list()) {
      std::string fault = fault_of(copy, shelf, workspace, coverage ? &*coverage : nullptr, depth);
      copies.push_back({std::move(copy), std::move(fault)});
    }
  }
  std::ranges::stable_sort(copies, {}, [](const SurveyedCopy& copy) -> const std::string& {
    return copy.stored.original;
  });
  return copies;
}

nlohmann::json CopyTotals::as_json() const {
  return {
      {"files", files}, {"bytes", bytes}, {"useless", useless}, {"useless_bytes", useless_bytes}};
}

std::string CopyTotals::in_words() const {
  return text(counted(files, "file"), ", ", format_size(bytes),
              useless > 0 ? text("; ", useless, " more that no run would use, ",
                                 format_size(useless_bytes), "; `harl gc` frees those")
                          : "");
}

CopyTotals total_of(const std::vector<SurveyedCopy>& copies) {
  CopyTotals totals;
  for (const SurveyedCopy& copy : copies) {
    ++(copy.fault.empty() ? totals.files : totals.useless);
    (copy.fault.empty() ? totals.bytes : totals.useless_bytes) += copy.bytes();
  }
  return totals;
}

void fit_copies(const Workspace& workspace) {
  for (const Shelf& shelf : workspace.shelves()) log::best_effort(yield_capacity(shelf, true));
}

Status remove_copies(const std::vector<Shelf>& shelves) {
  for (const Shelf& shelf : shelves) {
    for (const ShelvedCopy& copy : shelf.list()) HARL_TRY(copy.remove());
  }
  return {};
}

std::optional<CopyContents> contents_of_copy(const Workspace& workspace, const std::string& path) {
  const Result<FileStatus> status = status_at(path);
  for (const Shelf& shelf : workspace.shelves()) {
    const CopyRecordFile place(shelf, copy_key(path));
    const Result<CopyRecordFile::Opened> record = place.open();
    if (!status || !record || record->header.original != FileVersion::of(*status)) continue;
    if (Result<CopyContents> contents = read_contents(shelf, place.path(), record->header))
      return std::move(*contents);
  }
  return std::nullopt;
}

std::vector<std::string> find_faults_for_copies(const Workspace& workspace) {
  std::vector<std::string> faults;
  for (const std::string& input : workspace.config().inputs) {
    const FileSystem system = FileSystem::at(input);
    if (::access(input.c_str(), F_OK) != 0) {
      faults.push_back(text("the input ", escape_name(input), " is not there; mount it"));
    } else if (!system.stamps_changes) {
      faults.push_back(
          text("the input ", escape_name(input), " gets no copies: on ", system.name,
               ", a file's times may not show a change; keep it on another file system"));
    }
  }
  const std::string& setting = workspace.config().local;
  if (!setting.empty() && workspace.local().empty()) {
    faults.push_back(text(
        "the local directory ", escape_name(setting),
        " names a variable that is not set here; where it is not set, copies go to the devices"));
  } else if (!setting.empty() && ::access(existing_part(workspace.local()).c_str(), W_OK) != 0) {
    faults.push_back(text("the local directory ", escape_name(workspace.local()),
                          " cannot be written here; a node on which it cannot makes no copies"));
  }
  return faults;
}

}  // namespace harl::cli
