// What the commands know of the copies that lie on the devices and in the local directory.
#pragma once

#include <nlohmann/json_fwd.hpp>

#include "runtime/workspace/coverage.hpp"

namespace harl::cli {

// The coverage with each entry's course set as the next run would set it.
Result<Coverage> next_coverage(const Workspace& workspace);

struct SurveyedCopy {
  ShelvedCopy stored;
  std::string fault;  // why no run would use it; empty if one would

  // Its original's, or else that of one of its pieces.
  [[nodiscard]] std::string path() const;
  [[nodiscard]] std::uint64_t bytes() const;
};

// With `blocks`, each record's checksums are read too, to find backing files that were cut short.
enum class Depth : std::uint8_t { records, blocks };
std::vector<SurveyedCopy> survey_copies(const Workspace& workspace, Depth depth = Depth::records);

struct CopyTotals {
  std::uint64_t files = 0;
  std::uint64_t bytes = 0;
  std::uint64_t useless = 0;
  std::uint64_t useless_bytes = 0;

  [[nodiscard]] nlohmann::json as_json() const;
  [[nodiscard]] std::string in_words() const;
};
CopyTotals total_of(const std::vector<SurveyedCopy>& copies);

Status remove_copies(const std::vector<Shelf>& shelves);

// Evicts what exceeds the capacities, which may have been lowered.
void fit_copies(const Workspace& workspace);

struct CopyContents {
  Layout layout;
  std::vector<Device> devices;
  std::uint64_t filled = 0;   // bytes of the original
  bool is_cut_short = false;  // a backing file lacks blocks that the record lists
};
// Nothing unless the file has a current copy.
std::optional<CopyContents> contents_of_copy(const Workspace& workspace, const std::string& path);

// Why inputs, or the local directory, would get no copies on this node. Each has its remedy.
std::vector<std::string> find_faults_for_copies(const Workspace& workspace);

}  // namespace harl::cli
