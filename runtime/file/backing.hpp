// The backing files of a placed file or a copy. It knows nothing of other processes. Thread-safe.
#pragma once

#include <mutex>

#include "runtime/device/finder.hpp"
#include "runtime/dispatch/turns.hpp"
#include "runtime/file/backing_file.hpp"
#include "runtime/format/record.hpp"

namespace harl {

class Backing {
 public:
  using File = BackingFile;

  // What stat says of each file in use.
  struct Survey {
    struct Entry {
      File* file;
      struct stat status;
      [[nodiscard]] std::uint64_t length() const;  // without bytes that it no longer holds
    };
    std::vector<Entry> entries;
    Summary summary;
    const File* shrunken = nullptr;  // one that is shorter than it was synced
    bool below_summary = false;      // together they are shorter than the last writer left them

    // Of st_mtim or st_ctim.
    [[nodiscard]] timespec latest(timespec stat::*which) const;
  };

  // The files are in `subfolder` of the user's folders. It is empty, or ends with a slash.
  Backing(Record record, DeviceFinder finder, std::string subfolder = {});
  ~Backing() { close_descriptors(); }

  [[nodiscard]] const Record& record() const { return record_; }
  [[nodiscard]] const Layout& layout() const { return record_.placement.layout; }
  [[nodiscard]] const std::string& subfolder() const { return subfolder_; }
  [[nodiscard]] const PartMap& map() const { return map_; }
  [[nodiscard]] std::uint32_t part_count() const {
    return static_cast<std::uint32_t>(parts_.size());
  }

  // Where pieces are made and removed. EIO if the device is not mounted.
  Result<Folder> folder(std::uint32_t device);
  // Calls look(folder) as DeviceFinder::search does, and remembers where it succeeds.
  Status search(std::uint32_t device, FunctionRef<Status(const Folder&)> look);
  // Null until either of those has found it. The second then gives the recorded folder.
  [[nodiscard]] const Folder* found(std::uint32_t device) const;
  [[nodiscard]] Folder presumed(std::uint32_t device) const;
  // Whether any of the devices is FileSystem::remote.
  bool is_remote();

  // Takes over the quotas and the synced lengths, and the summary's if it is `resting`. True if
  // that moved any byte to another file.
  bool follow(const State& state, bool resting);
  [[nodiscard]] std::uint64_t quota(std::uint32_t part) const { return parts_[part].quota.load(); }
  // Where its spill file takes over; kMaxOffset if it has none.
  [[nodiscard]] std::uint64_t cut(std::uint32_t part) const {
    return parts_[part].cut.load(std::memory_order_relaxed);
  }
  [[nodiscard]] bool spilled(std::uint32_t part) const { return cut(part) != kMaxOffset; }

  // Whether only the part that holds offset 0 has its file; see Width.
  [[nodiscard]] bool is_narrow() const { return narrow_.load(); }

  // Nodes that share the devices would read each other's bytes, so there reads go neither through
  // gaps nor around.
  void follow_options(const FileOptions& options) {
    early_write_back_.store(options.early_write_back != 0);
    read_through_.store(options.read_through != 0 && !is_remote());
    read_around_.store(options.read_around != 0 && !is_remote());
  }
  [[nodiscard]] bool has_read_around() const { return read_around_.load(); }
  [[nodiscard]] bool has_read_through() const { return read_through_.load(); }
  [[nodiscard]] bool has_early_write_back() const { return early_write_back_.load(); }

  // Whether this process has called fill_holes() since it last asked.
  void note_filled_holes() { filled_holes_.store(true); }
  bool take_filled_holes() { return filled_holes_.exchange(false); }

  // What this process has written to HDDs since it last asked, and early write-back has not sent.
  void note_held_bytes(std::int64_t more) {
    held_bytes_.fetch_add(more, std::memory_order_relaxed);
  }
  std::uint64_t take_held_bytes() {
    return static_cast<std::uint64_t>(std::max<std::int64_t>(held_bytes_.exchange(0), 0));
  }

  // The files in use.
  std::vector<File*> files();
  File& file(std::uint32_t part, bool spill) { return *parts_[part].files[spill ? 1 : 0]; }

  // Runs `job` on all of them at once, and returns the first error.
  Status on_each(FunctionRef<Status(File&)> job);

  // Saves calls on local devices, and does nothing on others, where threads open them at once.
  void open_together(std::span<File* const> closed);
  void close_descriptors();
  // Those of BackingFile, for all, where the devices call for them.
  Status send_writes();
  void expire(bool on_open = false);

  // Replaces what an attempt that was killed has left.
  Status create(std::span<File* const> wanted, const Permissions& permissions);
  Result<Survey> survey(bool may_open = true);

  // Makes the size mark, if there is one, at least this long. Safe against all other nodes. False
  // if only this node's cache says that it was so already; a call with `sure` never relies on that.
  Result<bool> mark_size(std::uint64_t size, bool sure = false);

  // Its length. Requires that there is one.
  Result<std::uint64_t> marked_size() { return file(*map_.size_mark(), false).length(); }
  // Whether that is sure to be at least `size`, as far as can be told without a Section.
  bool is_marked_up_to(std::uint64_t size) {
    return file(*map_.size_mark(), false).quick_length() >= size;
  }

  // The least that the file's size can be in this state.
  [[nodiscard]] std::uint64_t least_size(const State& state) const;

  // Nothing for an SSD.
  [[nodiscard]] std::optional<std::size_t> turn_of(std::uint32_t device) const;
  std::shared_ptr<Turns> turns();
  void leave_turns();

 private:
  struct Part {
    std::atomic<std::uint64_t> quota = kMaxOffset;
    std::atomic<std::uint64_t> cut = kMaxOffset;
    std::array<std::atomic<std::uint64_t>, 2> synced = {};
    std::array<std::optional<File>, 2> files;
  };
  struct Found {
    std::optional<Folder> folder;  // set once
    std::atomic<bool> known = false;
  };

  [[nodiscard]] DeviceFinder::Recorded recorded(std::uint32_t device) const {
    return {record_.placement.devices[device].path, record_.device_ids[device]};
  }
  const Folder& note_found(std::uint32_t device, const Folder& folder);

  const Record record_;
  const DeviceFinder finder_;
  const std::string subfolder_;
  const PartMap map_;
  std::vector<Part> parts_;
  std::atomic<std::uint64_t> resting_lengths_ = 0;
  std::atomic<bool> narrow_ = false;
  std::atomic<bool> early_write_back_ = false;
  std::atomic<bool> read_through_ = false;
  std::atomic<bool> read_around_ = false;
  std::atomic<bool> filled_holes_ = false;
  std::atomic<std::int64_t> held_bytes_ = 0;
  std::atomic<int> remote_ = -1;  // unknown until it is needed
  std::vector<Found> devices_;
  std::mutex mutex_;  // guards the turns, and setting a device's folder
  std::optional<std::shared_ptr<Turns>> turns_;
};

}  // namespace harl
