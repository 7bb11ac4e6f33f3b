#include "runtime/copy/target.hpp"

#include "runtime/base/checksum.hpp"
#include "runtime/base/clock.hpp"

namespace harl {
namespace {

Layout stripes_over(std::span<const std::uint32_t> devices, Remap remap = {}) {
  Round round;
  for (const std::uint32_t device : devices) round.push_back({device, kMiB});
  return *Layout::make({{0, std::move(round)}}, std::move(remap));
}

Record record_for(const Shelf& shelf, Layout layout) {
  Record record{{}, {std::move(layout), shelf.devices, "copy", 0, shelf.workspace, {}}, {}};
  // These only tell the disks' turns apart. Reading the markers would cost a seek on each.
  for (const Device& device : shelf.devices) record.device_ids.push_back(copy_key(device.path));
  return record;
}

Layout large_layout(const Shelf& shelf, const std::optional<Layout>& planned) {
  if (planned && !shelf.is_local) return *planned;
  return stripes_over(shelf.homes(), planned ? planned->remap() : Remap());
}

// The kernel reads ahead on a local drive. Reading around would load what other nodes' ranks need.
FileOptions options_on(const Shelf& shelf, const FileOptions& planned) {
  return shelf.is_local ? FileOptions{.small_limit = planned.small_limit} : planned;
}

}  // namespace

CopyShape::CopyShape(Record record)
    : remap(record.placement.layout.remap()),
      packed(std::move(record)),
      description(format_record(packed)),
      stamp(checksum(description)) {
  Layout& layout = packed.placement.layout;
  if (!remap.empty()) layout = *Layout::make(layout.regions(), {}, layout.lifts());
}

CopyTarget::CopyTarget(Shelf shelf, const std::optional<Layout>& layout, FileOptions options,
                       std::uint64_t benefit)
    : shelf_(std::move(shelf)),
      options_(options_on(shelf_, options)),
      benefit_(benefit),
      large_(record_for(shelf_, large_layout(shelf_, layout))) {
  if (options_.small_limit == 0) return;
  for (const std::uint32_t home : shelf_.homes())
    small_.emplace(home, record_for(shelf_, stripes_over({&home, 1})));
}

void CopyTarget::pause_filling(std::uint64_t nanoseconds) const {
  paused_until_.store(monotonic_ns() + nanoseconds);
}
bool CopyTarget::may_fill() const { return monotonic_ns() >= paused_until_.load(); }

}  // namespace harl
