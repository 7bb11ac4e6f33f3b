// One backing file and its descriptors, each opened as the file system beneath needs it.
#pragma once

#include <array>

#include "runtime/base/function_ref.hpp"
#include "runtime/base/held_fd.hpp"
#include "runtime/device/caches.hpp"
#include "runtime/device/folder.hpp"
#include "runtime/dispatch/neighbourhoods.hpp"
#include "runtime/dispatch/pace.hpp"
#include "runtime/dispatch/streams.hpp"

namespace harl {

class Backing;

// What a descriptor is wanted for. On most file systems one serves the first three.
enum class Access : std::uint8_t {
  read,
  write,        // of whole pages, or a change that writes no bytes
  exact_write,  // of any bytes
  direct,
  write_through,  // returns once the server has the bytes, or has refused them
};

// Each part has a data file. An SSD's may continue, at the same offsets, in a spill file. It is
// opened when it is first used. Thread-safe.
class BackingFile {
 public:
  BackingFile(Backing& backing, std::uint32_t part, bool spill);

  const std::uint32_t part;
  const bool spill;
  const std::uint32_t device;  // the device that it is on

  // The backing offsets that it holds now.
  [[nodiscard]] std::uint64_t begin() const;
  [[nodiscard]] std::uint64_t end() const;
  [[nodiscard]] std::string name() const;
  [[nodiscard]] std::string path() const;  // for messages

  // Pins a descriptor and calls use(fd).
  template <class Use>
  auto with(Use use, Access access = Access::exact_write) -> decltype(use(0)) {
    const HeldFd::Pin pin = HARL_TRY(holder(access).pin());
    return use(pin.fd());
  }
  // For reading. Empty unless it is open and needs no freshen(). Needs no Section.
  HeldFd::Pin pin_if_ready() {
    return fresh_[1].load() == expiries_.load() ? fds_[0].pin_if_open() : HeldFd::Pin();
  }
  bool is_open() { return static_cast<bool>(fds_[0].pin_if_open()); }

  // Another node may have changed it, so this node's caches are not to be trusted. With `on_open`,
  // it is enough to do what an open does for a plain file.
  void expire(bool on_open);
  // Gets past those caches, if it has expired since the last time. Fresh::length or Fresh::data.
  Status freshen(Fresh wanted);

  // Without `may_open`, a closed file is looked at by its name, and the answer may be a cached one.
  Result<struct stat> status(bool may_open = true);
  Result<std::uint64_t> length();
  // 0 unless it is open and needs no freshen(). Needs no Section.
  std::uint64_t quick_length();
  // Each does nothing if the length is on the right side of this already.
  Status extend_to(std::uint64_t length);
  Status cut_to(std::uint64_t length);
  // The first of them, when other nodes may do the same at this moment.
  Status extend_in_turn(std::uint64_t length);

  // Both report the errors that earlier writes have met.
  Status send_writes();
  Status sync(bool data_only);

  // Whether so many more bytes may go into this node's cache. Not if the device could fill before
  // they reach it, since by then they would be lost.
  Result<bool> may_write_behind(std::uint64_t bytes);

  // For a program that is about to read the file.
  void read_ahead_from_start();
  // Both keep the device busy for a program that goes through the file in order. The first is for
  // before a read through the page cache, and the second for after such a write.
  void read_ahead_of(Range request);
  void write_back_behind(Range request);
  // In place of the first, outside a Section. False if that has to be called after all.
  bool note_read(Range request);
  // Frees blocks beyond its end, where fill_holes() may have been used. Requires that no one
  // writes.
  Status trim();

  // Null until a piece has been found on its device.
  [[nodiscard]] Folder::Habits* habits() const;
  // An unknown kind, if the file cannot be found.
  const FileSystem& file_system();

 private:
  friend class Backing;  // which opens and closes many at once

  [[nodiscard]] Streams::Window window() const;
  void advise(Range wanted);
  void keep_together(int fd, Range range);
  HeldFd& holder(Access access);
  Result<UniqueFd> open(Access access);
  Status find(FunctionRef<Status(const Folder&)> look);

  Backing& backing_;
  std::array<HeldFd, 5> fds_;  // by Access

  const bool seeks_;  // it is on an HDD
  Streams reads_;
  Pace pace_{monotonic_ns()};
  Neighbourhoods neighbourhoods_;
  Streams writes_;
  std::atomic<std::uint64_t> filled_to_ = 0;  // the end of the last range whose holes were filled
  std::atomic<std::uint64_t> written_bytes_ = 0;  // by this process, as are these:
  std::atomic<std::uint64_t> filled_bytes_ = 0;

  std::atomic<std::uint32_t> expiries_ = 1;
  std::array<std::atomic<std::uint32_t>, 2> fresh_ = {};  // of the length and the data: as of which

  std::atomic<std::int64_t> credit_ = 0;  // bytes that may be written behind
  std::atomic<std::uint64_t> credit_until_ = 0;
};

}  // namespace harl
