// Where in a device directory a placed file's pieces are, and how they are opened safely.
#pragma once

#include <atomic>
#include <mutex>
#include <optional>

#include "runtime/base/text.hpp"
#include "runtime/base/user.hpp"
#include "runtime/device/file_system.hpp"
#include "runtime/device/marker.hpp"
#include "runtime/device/permissions.hpp"
#include "runtime/format/names.hpp"

namespace harl {

// One user's folder on one device. Others may pass through it but not list it, and the names in it
// cannot be guessed. So only someone who can read a pointer can find the data, and a private parent
// directory protects a placed file as it does a plain one.
//
// Cheap to copy. A process looks at each folder once, and remembers what it has learnt.
class Folder {
 public:
  // What transfers have shown of the file system beneath.
  struct Habits {
    std::atomic<bool> tells_cached = true;     // it knows RWF_NOWAIT
    std::atomic<bool> absorbs_writes = false;  // the last small one went no further than a cache
    std::atomic<std::uint64_t> largest_advice = 0;  // 0 until it is needed
  };

  // `user` is the number in its name. `me` is effective_user().
  Folder(const std::string& device, uid_t user, uid_t me = effective_user());

  // All that the device has, whoever's they are.
  static Result<std::vector<Folder>> list(const std::string& device);

  [[nodiscard]] const std::string& device() const { return known_->device; }
  [[nodiscard]] uid_t user() const { return known_->user; }
  [[nodiscard]] const std::string& path() const { return known_->path; }
  [[nodiscard]] std::string path(std::string_view name) const { return text(path(), "/", name); }
  [[nodiscard]] Habits& habits() const { return known_->habits; }
  [[nodiscard]] const FileSystem& file_system() const;

  // Learns from the `outcome` of taking a lock on the piece `fd`. Passes on any error but a lack of
  // locks.
  [[nodiscard]] Status note_lock(int fd, const Status& outcome) const;
  // ENOLCK, with the cause and the remedy, if locks here are known not to reach all nodes. Then
  // nothing proves that a file is not in use, and no record may be changed.
  [[nodiscard]] Status check_locks() const;

  // Whose it is here, which after a copy to another site is not user(). ENOENT if it is not there.
  [[nodiscard]] Result<uid_t> owner() const;
  [[nodiscard]] bool is_mine() const { return owner() == me_; }
  // Whether this process may make and remove pieces in it.
  [[nodiscard]] bool may_change() const { return me_ == 0 || is_mine(); }

  // These two follow no link and accept only the owner's regular file: pointers are untrusted.
  [[nodiscard]] Result<UniqueFd> open(std::string_view name, int flags) const;
  [[nodiscard]] Result<FileStatus> status(std::string_view name) const;

  // Makes the folder for the owner in `permissions`, if the device is mounted.
  [[nodiscard]] Status prepare(const Permissions& permissions) const;

  // Makes the folder too, if the device is mounted. EEXIST if the piece is there.
  [[nodiscard]] Result<UniqueFd> create(std::string_view name,
                                        const Permissions& permissions) const;

  // False if it was not there.
  [[nodiscard]] Result<bool> remove(std::string_view name) const;

 private:
  struct Known {
    std::string device;
    std::string path;
    uid_t user;
    Habits habits;
    std::atomic<const FileSystem*> file_system = nullptr;
    std::mutex mutex;  // guards all below
    std::optional<uid_t> owner;
    std::optional<Status> locks;
    bool prepared = false;
    std::optional<Permissions> given;  // a piece that is created with these needs no correction
  };

  [[nodiscard]] Result<FileStatus> checked(const FileStatus& status, const std::string& name) const;

  Known* known_;
  uid_t me_;
};

inline bool is_full(const Error& error) { return error.code == ENOSPC || error.code == EDQUOT; }

}  // namespace harl
