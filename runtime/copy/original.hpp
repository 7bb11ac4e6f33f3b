// The plain file that a copy is made of: reading its blocks, and proving that it has not changed.
#pragma once

#include "runtime/copy/blocks.hpp"
#include "runtime/device/file_system.hpp"

namespace harl {

// Each `fd` is the program's own descriptor on the file. Opening another would drop the program's
// record locks when it was closed. Thread-safe.
class Original {
 public:
  Original(int fd, const FileStatus& status);

  [[nodiscard]] const FileVersion& version() const { return version_; }

  // ENOTSUP, with the reason, if a change might not give another version.
  [[nodiscard]] Status check_times(int fd) const;

  // Whether a read now would give the bytes of version(). `direct` is for one with O_DIRECT.
  bool is_unchanged(int fd, bool direct);

  // The time of day, in nanoseconds, from which any change is sure to give another version.
  [[nodiscard]] std::uint64_t settled_at() const;

  // Reads blocks of the packed file, with zeros for what lies beyond its end. Requires that it has
  // settled. ESTALE if it has changed, and EIO for what is left of a pointer.
  Status fetch(int fd, const Remap& remap, const Blocks& blocks, bool direct);

  // Whether the file is known to be no damaged pointer. If not, the first fetch() looks.
  [[nodiscard]] bool has_sound_head() const { return has_sound_head_.load(); }
  void note_sound_head() { has_sound_head_.store(true); }

  // Reads from a copy would let the atime age, and a purge take the file. This renews it.
  void mark_as_read(int fd);

 private:
  Status quiesce(int fd) const;
  Status check_head(int fd, std::string_view known);

  const FileSystem system_;
  const FileVersion version_;
  std::atomic<std::uint64_t> accessed_ns_;
  std::atomic<std::uint64_t> asked_server_at_ = 0;
  std::atomic<bool> is_quiet_ = false;
  std::atomic<bool> has_sound_head_ = false;
};

}  // namespace harl
