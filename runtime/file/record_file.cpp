#include "runtime/file/record_file.hpp"

#include <fcntl.h>

namespace harl {
namespace {

constexpr std::uint64_t kStateByte = 0;
constexpr std::uint64_t kLeaseByte = 1;
constexpr std::uint64_t kFirstNodeByte = 2;
constexpr std::uint64_t kLastNodeByte = kFirstNodeByte + UINT32_MAX + 2;

std::uint64_t byte_of(std::uint32_t node) { return kFirstNodeByte + 1 + node; }

// A network file system may open a file from its cache, and find only later that it is gone.
Status or_gone(Status outcome) {
  if (!outcome && (outcome.error().code == ESTALE || outcome.error().code == EBADFD))
    outcome.error().code = ENOENT;
  return outcome;
}

}  // namespace

// Reading it must not move its atime, which tells when all the pieces were last kept from a purge.
Result<RecordFile> RecordFile::open(const Folder& folder, const std::string& name) {
  Result<UniqueFd> fd = folder.open(name, O_RDWR | O_NOATIME);
  const bool refused = !fd && (fd.error().code == EACCES || fd.error().code == EROFS);
  if (refused) fd = folder.open(name, O_RDONLY | O_NOATIME);
  return RecordFile(folder, HARL_TRY(std::move(fd)), name, !refused);
}

Result<RecordFile> RecordFile::create(const Folder& folder, const std::string& name,
                                      const Permissions& permissions) {
  return RecordFile(folder, HARL_TRY(folder.create(name, permissions)), name, true);
}

Status RecordFile::lock_state(bool alone) {
  if (!unlock_) unlock_ = {folder_.file_system(), fd()};
  HARL_TRY(or_gone(folder_.note_lock(
      fd(), lock_byte(fd(), alone ? F_WRLCK : F_RDLCK, kStateByte, true, path_))));
  if (!folder_.file_system().writers_keep_old_pages || !folder_.check_locks()) return refresh();
  refresh_after_lock(fd());
  return {};
}

Status RecordFile::refresh() const {
  return or_gone(harl::refresh(folder_.file_system(), fd(), Fresh::data, path_));
}

Failure RecordFile::damaged(const Error& cause) const {
  if (cause.code == ENOTSUP) return fail(ENOTSUP, text(path_, ": ", cause.message));
  return fail(EIO, text(path_, " is damaged: ", cause.message, "; run `harl fsck --repair`"));
}

Result<RecordContents> RecordFile::load() const {
  Result<RecordContents> contents = parse_contents(HARL_TRY(read_all(fd(), kMaxRecordSize, path_)));
  if (!contents) return damaged(contents.error());
  return contents;
}

Status RecordFile::write(std::string_view bytes) const {
  if (!writable_) return fail(EACCES, text("no permission to change ", path_));
  HARL_TRY(folder_.check_locks());
  HARL_TRY(write_at(fd(), bytes, 0, path_));
  return folder_.file_system().shared ? send_writes(fd(), path_) : Status();
}

Status RecordFile::announce(std::uint32_t node) const {
  return or_gone(folder_.note_lock(fd(), lock_byte(fd(), F_RDLCK, byte_of(node), true, path_)));
}

Result<UniqueFd> RecordFile::announce_anew(const std::string& path, std::uint32_t node) {
  UniqueFd fd = HARL_TRY(open_file(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK));
  HARL_TRY(lock_byte(fd.get(), F_RDLCK, byte_of(node), true, path));
  return fd;
}

Status RecordFile::lease_appends() const {
  return lock_byte(fd(), F_RDLCK, kLeaseByte, false, path_);
}

Status RecordFile::await_leases() const {
  return writable() ? or_gone(lock_byte(fd(), F_WRLCK, kLeaseByte, true, path_)) : Status();
}

// By taking the bytes, since some file systems answer F_GETLK from this node's locks alone.
bool RecordFile::is_held(std::uint64_t first, std::uint64_t last) const {
  if (!writable_) return folder_.file_system().shared || bytes_locked(fd(), first, last);
  return !folder_.check_locks() || !lock_byte(fd(), F_WRLCK, first, false, path_, last - first + 1);
}

bool RecordFile::in_use() const { return is_held(kFirstNodeByte, kLastNodeByte); }

bool RecordFile::in_use_beyond(std::uint32_t node) const {
  return in_use() &&
         (is_held(kFirstNodeByte, byte_of(node) - 1) || is_held(byte_of(node) + 1, kLastNodeByte));
}

}  // namespace harl
