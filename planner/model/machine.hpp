// The devices, as the models see them.
#pragma once

#include <vector>

#include "runtime/layout/layout.hpp"
#include "runtime/trace/trace.hpp"
#include "runtime/workspace/profile.hpp"

namespace harl::planner {

class Machine {
 public:
  // See Options for `disks` and `root`.
  static Result<Machine> make(const std::vector<DeviceProfile>& profiles,
                              std::vector<std::uint32_t> disks = {},
                              const std::optional<DeviceProfile>& root = {});

  [[nodiscard]] std::uint32_t size() const { return static_cast<std::uint32_t>(profiles_.size()); }
  [[nodiscard]] DeviceClass kind(std::uint32_t device) const {
    return profiles_[device].device.kind;
  }
  [[nodiscard]] bool is_ssd(std::uint32_t device) const { return kind(device) == DeviceClass::ssd; }
  [[nodiscard]] std::uint32_t count(DeviceClass kind) const;
  [[nodiscard]] std::uint32_t disk(std::uint32_t device) const { return disks_[device]; }
  [[nodiscard]] bool is_one_disk() const;
  // Whether all are, as in DeviceProfile.
  [[nodiscard]] bool is_cached() const;
  [[nodiscard]] std::optional<Speed> root_speed(Operation operation) const;

  [[nodiscard]] const Speed& speed(std::uint32_t device, Operation operation) const {
    return operation == Operation::read ? profiles_[device].read : profiles_[device].write;
  }

  // Whether writes to one file go to the device one at a time, as under FUSE. A queue then hides
  // the transit of reads, and not that of writes.
  [[nodiscard]] bool locks_for_writes(std::uint32_t device) const {
    const DeviceProfile& profile = profiles_[device];
    return !profile.cached && 2 * profile.write.transit < profile.read.transit;
  }

  // The mean over the class; all zero if it has no device.
  [[nodiscard]] Speed class_speed(DeviceClass kind, Operation operation) const;

 private:
  std::vector<DeviceProfile> profiles_;
  std::vector<std::uint32_t> disks_;
  std::optional<DeviceProfile> root_;
};

// Calls visit(Location) once for each device that a packed range touches in the regions.
template <class Visit>
void for_each_share(const Layout& layout, std::uint64_t offset, std::uint64_t size, Visit visit) {
  if (const Location first = layout.locate(offset); first.length >= size) {
    visit(Location{first.device, first.offset, size});
    return;
  }
  for (std::uint32_t device = 0; device < layout.device_count(); ++device) {
    const std::uint64_t begin = layout.bytes_below(device, offset);
    const std::uint64_t end = layout.bytes_below(device, offset + size);
    if (end > begin) visit(Location{device, begin, end - begin});
  }
}

// Calls visit(Location) for each transfer that the runtime would make for a packed range.
template <class Visit>
void for_each_sub_request(const Layout& layout, std::uint64_t offset, std::uint64_t size,
                          Visit visit) {
  const Lifts& lifts = layout.lifts();
  if (lifts.empty()) return for_each_share(layout, offset, size, visit);
  for (const std::uint64_t end = offset + size; offset < end;) {
    if (lifts.head_at(offset)) {
      Location head = layout.locate_with_lifts(offset);
      head.length = std::min(head.length, end - offset);
      visit(head);
      offset += head.length;
    } else {
      const std::uint64_t next = std::min(lifts.next_head(offset), end);
      for_each_share(layout, offset, next - offset, visit);
      offset = next;
    }
  }
}

}  // namespace harl::planner
