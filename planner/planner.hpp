// From traces and device profiles to a plan. Pure: the same input gives the same plan.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "planner/family.hpp"
#include "runtime/base/text.hpp"
#include "runtime/trace/trace.hpp"
#include "runtime/workspace/plan.hpp"
#include "runtime/workspace/profile.hpp"

namespace harl::planner {

struct Options {
  std::string policy = "auto";
  std::vector<DeviceProfile> profiles;
  std::optional<DeviceProfile> root;  // of where plain files are, if that is known
  // For each device, the first device that is on the same disk. Empty if each has its own.
  std::vector<std::uint32_t> disks;
  std::optional<std::uint64_t> ssd_capacity;  // over all SSDs
  std::uint64_t buffer = 256 * kMiB;          // the node's; 0: no read-ahead
  // What a job's files may be expected to keep of the page cache, if the devices are this node's
  // own.
  std::uint64_t page_cache = 0;
  // Whether a family's files are inputs, which can be copied but not placed. None are if unset.
  std::function<bool(const std::string&)> is_input;
  bool copies_are_local = false;  // they go to each node's own drive, and not to the devices
  // The sizes of files, where they are known. Otherwise a file ends where its requests do.
  FileSizes sizes;

  std::function<void(double)> progress;  // 0 to 1
  // Called for each family, in the order of the plan's entries.
  std::function<void(const std::vector<Signature>&)> on_signatures;
};

std::vector<std::string> policy_names();

// Chooses a layout for each family in the trace. Fails for an unknown policy or an impossible
// profile. The caller fills in Plan::runs.
Result<Plan> make_plan(const Trace& trace, const Options& options);

// The seconds that all of the trace's requests would take if its files had this layout, which
// indexes `options.profiles`. For one family, a plan's entry with that layout predicts this and
// the time to open and close the files.
Result<Prediction> predict(const Trace& trace, const Layout& layout,
                           const FileOptions& file_options, const Options& options);

}  // namespace harl::planner
