// Where one user keeps a workspace's copies, and what lies there.
#pragma once

#include "runtime/device/folder.hpp"
#include "runtime/format/copy_record.hpp"

namespace harl {

// The pieces of one copy, or what is left of them.
struct ShelvedCopy {
  enum class Condition : std::uint8_t {
    current,
    outdated,  // its original has changed, or is gone
    damaged,   // there is no sound record, perhaps because it is being made just now
  };

  Condition condition = Condition::damaged;
  std::string record = {};    // its path; empty if there is none
  CopyHeader header = {};     // unless it is damaged
  std::string original = {};  // likewise
  std::vector<std::string> backing_files = {};
  std::vector<std::uint64_t> bytes = {};  // by device
  std::uint64_t used_ns = 0;              // when it was last used, to within ten minutes

  // The record goes first. A reader that has it open turns to the original.
  [[nodiscard]] Status remove() const;
};

// Either the workspace's devices, or the node's local directory as its only SSD.
struct Shelf {
  std::vector<Device> devices;
  Id workspace;
  std::optional<std::uint64_t> capacity;  // of the SSDs; placed files count too, unless it is local
  bool is_local = false;
  uid_t user = own_number();

  [[nodiscard]] Folder folder(std::uint32_t device) const { return {devices[device].path, user}; }
  [[nodiscard]] bool is_ssd(std::uint32_t device) const {
    return devices[device].kind == DeviceClass::ssd;
  }

  // The devices that hold the records: the SSDs, or all if there is none.
  [[nodiscard]] std::vector<std::uint32_t> homes() const;

  // The one of those for this copy_key().
  [[nodiscard]] std::uint32_t home_of(const Id& key) const {
    const std::vector<std::uint32_t> all = homes();
    return all[key.low % all.size()];
  }

  // Makes the directory for copies on a device. A local one may have to be made too.
  [[nodiscard]] Status prepare(std::uint32_t device) const;

  // All copies, each checked against its original. A device that cannot be listed is left out.
  [[nodiscard]] std::vector<ShelvedCopy> list() const;
};

// Nothing unless the record at `fd` starts with a sound header.
std::optional<CopyHeader> read_copy_header(int fd);

// Frees a backing file's space at once, even if a reader has it open.
Status remove_copied_data(const std::string& path);

}  // namespace harl
