// What a policy is given, and what it answers.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "planner/family.hpp"
#include "planner/model/machine.hpp"
#include "runtime/base/text.hpp"
#include "runtime/workspace/plan.hpp"

namespace harl::planner {

inline constexpr std::uint64_t kSmallestSegment = 128 * kKiB;
inline constexpr double kWorthReadingAhead = 0.02;  // as a foreseeable_share()

struct Choice {
  Layout layout;
  std::string reason;
  FileOptions options = {};
  bool stays_plain = false;                // the layout would reach none of the traced files
  std::optional<RunnerUp> runner_up = {};  // without its prediction
};

// A policy sees all the families at once, since they share the SSDs.
struct Problem {
  Machine machine;
  std::vector<Family> families;
  std::optional<std::uint64_t> ssd_capacity;
  std::uint64_t buffer = 0;
  std::function<void(double)> progress;
  std::uint64_t transfers = 0;   // of all families
  std::uint64_t page_cache = 0;  // as in Options

  // How many of the family's requests a search may replay. The families share one allowance, so
  // that planning takes no longer for a trace of many.
  [[nodiscard]] std::size_t sample_size(const Family& family) const;

  [[nodiscard]] double bytes() const;  // of all files
  // The share of its bytes that every file could keep on SSD.
  [[nodiscard]] double even_ssd_share() const;
  // 64 KiB stripes on all devices, or narrower ones on SSDs that are short of room.
  [[nodiscard]] Round usual_round() const;
  // The largest for which the buffer has room, with all of the family's readers; else 0.
  [[nodiscard]] std::uint64_t largest_segment(const Family& family) const;

  // What the load model predicts for the files that do not stay plain.
  [[nodiscard]] Result<Prediction> predict(const Family& family, const Layout& layout,
                                           const FileOptions& options) const;

  // The same if all of them were plain files on one device.
  [[nodiscard]] Result<Prediction> predict_on(const DeviceProfile& device,
                                              const Family& family) const;

  // Collects a choice for each family, and reports the progress.
  [[nodiscard]] Result<std::vector<Choice>> for_each_family(
      const std::function<Result<Choice>(const Family&)>& choose) const;
};

// Each returns one choice for each family, in order.
Result<std::vector<Choice>> choose_by_load(const Problem& problem);         // auto
Result<std::vector<Choice>> choose_by_paper(const Problem& problem);        // harl
Result<std::vector<Choice>> choose_by_block_costs(const Problem& problem);  // balance
Result<std::vector<Choice>> choose_by_signatures(const Problem& problem);   // remap
Result<std::vector<Choice>> choose_by_locality(const Problem& problem);     // lift
Result<std::vector<Choice>> choose_by_size(const Problem& problem);         // small

// The parts of those that `auto` uses too. `family` is already packed by `remap`.
Result<Choice> lift_family(const Problem& problem, const Family& family, const Remap& remap,
                           std::uint64_t capacity);
Result<Choice> keep_small(const Problem& problem);
std::string about_small_files();
std::string about_reading_ahead(std::uint64_t segment);

// What the family's files take of the SSDs.
std::uint64_t ssd_bytes(const Machine& machine, const Layout& layout, const Family& family);

}  // namespace harl::planner
