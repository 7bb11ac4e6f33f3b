// The open file that holds a record. Its locks are how the nodes that use a placed file see each
// other.
//
// Where locks are missing or stay on one node (Folder::check_locks), taking one succeeds, the
// record cannot be changed, and the file always counts as in use.
#pragma once

#include "runtime/device/caches.hpp"
#include "runtime/device/folder.hpp"
#include "runtime/format/record.hpp"

namespace harl {

class RecordFile {
 public:
  // For writing, where the permissions allow it.
  static Result<RecordFile> open(const Folder& folder, const std::string& name);
  // An empty one, to be filled once its maker has announced itself.
  static Result<RecordFile> create(const Folder& folder, const std::string& name,
                                   const Permissions& permissions);

  [[nodiscard]] const Folder& folder() const { return folder_; }
  [[nodiscard]] int fd() const { return fd_.get(); }
  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] bool writable() const { return writable_ && folder_.check_locks(); }
  UniqueFd release() { return std::move(fd_); }

  // Until this description goes, no other node changes the state. A reader's lock is shared.
  // Both get past this node's caches.
  [[nodiscard]] Status lock() { return lock_state(writable_); }
  [[nodiscard]] Status lock_shared() { return lock_state(false); }
  // For a reader who takes neither.
  [[nodiscard]] Status refresh() const;

  // Errors name the record and send the reader to fsck.
  [[nodiscard]] Result<RecordContents> load() const;
  [[nodiscard]] Failure damaged(const Error& cause) const;

  // Over its start. Other nodes can see it afterwards.
  [[nodiscard]] Status write(std::string_view bytes) const;
  [[nodiscard]] Status sync() const { return sync_file(fd(), path_); }

  // Says, for as long as this description lives, that `node` has the file open.
  [[nodiscard]] Status announce(std::uint32_t node) const;
  // The same with a new description of the record at `path`, to be passed to another process.
  static Result<UniqueFd> announce_anew(const std::string& path, std::uint32_t node);

  // See AppendLease. A lease lasts as long as this description. For both, the caller must hold the
  // state's lock.
  [[nodiscard]] Status lease_appends() const;
  [[nodiscard]] Status await_leases() const;

  // Both require the state's lock, and are true if it cannot be found out. A node that is found
  // absent stays so until this description goes.
  [[nodiscard]] bool in_use() const;
  [[nodiscard]] bool in_use_beyond(std::uint32_t node) const;

 private:
  RecordFile(const Folder& folder, UniqueFd fd, const std::string& name, bool writable)
      : folder_(folder), fd_(std::move(fd)), path_(folder.path(name)), writable_(writable) {}

  Status lock_state(bool alone);
  [[nodiscard]] bool is_held(std::uint64_t first, std::uint64_t last) const;

  Folder folder_;
  UniqueFd fd_;
  PromptUnlock unlock_;
  std::string path_;
  bool writable_;
};

}  // namespace harl
