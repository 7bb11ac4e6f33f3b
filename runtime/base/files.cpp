#include "runtime/base/files.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstdio>

#include "runtime/base/clock.hpp"
#include "runtime/base/held_fd.hpp"
#include "runtime/base/id.hpp"
#include "runtime/base/memory.hpp"
#include "runtime/base/size_limit.hpp"
#include "runtime/base/text.hpp"

namespace harl {

UniqueFd::~UniqueFd() {
  if (fd_ < 0) return;
  const int saved = errno;
  ::close(fd_);
  errno = saved;
}

LockKeeper::LockKeeper(int readable_fd) {
  void* mapping = ::mmap(nullptr, 1, PROT_NONE, MAP_PRIVATE, readable_fd, 0);
  if (mapping != MAP_FAILED) mapping_ = mapping;
}

LockKeeper::~LockKeeper() {
  if (mapping_ != nullptr) ::munmap(mapping_, 1);
}

Result<struct stat> stat_of(int fd, std::string_view name) {
  struct stat status {};
  if (retry_interrupted([&] { return ::fstat(fd, &status); }) != 0) return fail_errno("stat", name);
  return status;
}

namespace {

Result<FileStatus> ask_status(int directory, const char* path, int flags) {
  FileStatus status{};
  struct statx x {};
  if (retry_interrupted([&] {
        return ::syscall(SYS_statx, directory, path, flags, STATX_BASIC_STATS | STATX_BTIME, &x);
      }) != 0) {
    const bool forbidden = errno == ENOSYS || errno == EPERM;  // by a sandbox
    if (forbidden && ::fstatat(directory, path, &status, flags & ~AT_STATX_SYNC_TYPE) == 0)
      return status;
    return fail_errno("stat", *path != '\0' ? path : "the file");
  }
  const auto time = [](const statx_timestamp& t) { return timespec{t.tv_sec, t.tv_nsec}; };
  status.st_dev = makedev(x.stx_dev_major, x.stx_dev_minor);
  status.st_ino = x.stx_ino;
  status.st_mode = x.stx_mode;
  status.st_nlink = x.stx_nlink;
  status.st_uid = x.stx_uid;
  status.st_gid = x.stx_gid;
  status.st_size = static_cast<off_t>(x.stx_size);
  status.st_blocks = static_cast<blkcnt_t>(x.stx_blocks);
  status.st_atim = time(x.stx_atime);
  status.st_mtim = time(x.stx_mtime);
  status.st_ctim = time(x.stx_ctime);
  if ((x.stx_mask & STATX_BTIME) != 0) status.birth_ns = nanoseconds(time(x.stx_btime));
  return status;
}

}  // namespace

Result<FileStatus> status_of(int fd, int flags) {
  return ask_status(fd, "", flags | AT_EMPTY_PATH);
}

Result<FileStatus> status_at(const std::string& path, int flags) {
  return ask_status(AT_FDCWD, path.c_str(), flags | AT_SYMLINK_NOFOLLOW);
}

Result<std::size_t> read_at(int fd, std::span<char> into, std::uint64_t offset,
                            std::string_view name) {
  std::size_t done = 0;
  while (done < into.size()) {
    const ssize_t got = retry_interrupted([&] {
      return ::pread(fd, &into[done], into.size() - done, static_cast<off_t>(offset + done));
    });
    if (got < 0) return fail_errno("read", name);
    if (got == 0) break;
    done += static_cast<std::size_t>(got);
  }
  return done;
}

Status write_at(int fd, std::string_view bytes, std::uint64_t offset, std::string_view name) {
  while (!bytes.empty()) {
    const ssize_t put = retry_interrupted(
        [&] { return ::pwrite(fd, bytes.data(), bytes.size(), static_cast<off_t>(offset)); });
    if (put == 0) errno = EIO;
    if (put <= 0) return fail_errno("write", name);
    bytes.remove_prefix(static_cast<std::size_t>(put));
    offset += static_cast<std::uint64_t>(put);
  }
  return {};
}

Status set_length(int fd, std::uint64_t length, std::string_view name) {
  if (retry_interrupted([&] { return ::ftruncate(fd, static_cast<off_t>(length)); }) == 0)
    return {};
  return fail_errno("resize", name);
}

Status sync_file(int fd, std::string_view name) {
  if (retry_interrupted([&] { return ::fsync(fd); }) == 0) return {};
  return fail_errno("sync", name);
}

Result<std::string> read_all(int fd, std::size_t limit, std::string_view name) {
  const struct stat status = HARL_TRY(stat_of(fd, name));
  if (!S_ISREG(status.st_mode)) return fail(EINVAL, text(name, " is not a regular file"));
  const auto size = static_cast<std::size_t>(status.st_size);
  if (size > limit) {
    return fail(EFBIG, text(name, " is larger than the limit of ", format_size(limit)));
  }
  if (size > 64 * kKiB && !has_memory_for(size))
    return fail(ENOMEM, text("there is no memory to read ", name));
  std::string bytes(size, '\0');
  bytes.resize(HARL_TRY(read_at(fd, bytes, 0, name)));
  return bytes;
}

Status lock_byte(int fd, short type, std::uint64_t byte, bool wait, std::string_view name,
                 std::uint64_t count) {
  struct flock range = {type, SEEK_SET, static_cast<off_t>(byte), static_cast<off_t>(count), 0};
  const int command = wait ? F_OFD_SETLKW : F_OFD_SETLK;
  if (retry_interrupted([&] { return ::fcntl(fd, command, &range); }) == 0) return {};
  if (errno == EACCES) errno = EAGAIN;
  return fail_errno("lock", name);
}

bool bytes_locked(int fd, std::uint64_t first, std::uint64_t last) {
  struct flock range = {F_WRLCK, SEEK_SET, static_cast<off_t>(first),
                        static_cast<off_t>(last - first + 1), 0};
  return ::fcntl(fd, F_OFD_GETLK, &range) != 0 || range.l_type != F_UNLCK;
}

namespace {

// The program's umask may hide the library's own files from their owner.
void keep_owner_bits(const struct stat& status, const std::string& path, mode_t mode) {
  if ((mode & S_IRWXU & ~status.st_mode) != 0)
    ::chmod(path.c_str(), (status.st_mode & ALLPERMS) | (mode & S_IRWXU));
}

bool make_directory(const std::string& path, mode_t mode) {
  if (::mkdir(path.c_str(), mode) != 0) return false;
  if (struct stat status{}; ::stat(path.c_str(), &status) == 0) keep_owner_bits(status, path, mode);
  return true;
}

}  // namespace

Result<UniqueFd> open_under_umask(const std::string& path, int flags, mode_t mode) {
  for (;;) {
    const int fd = retry_interrupted([&] { return ::open(path.c_str(), flags | O_CLOEXEC, mode); });
    if (fd >= 0) return UniqueFd(fd);
    if (errno != EMFILE || !HeldFd::give_one_back()) return fail_errno("open", path);
  }
}

Result<UniqueFd> open_file(const std::string& path, int flags, mode_t mode) {
  UniqueFd fd = HARL_TRY(open_under_umask(path, flags, mode));
  if (struct stat status{};
      (flags & O_CREAT) != 0 && ::fstat(fd.get(), &status) == 0 && status.st_size == 0)
    keep_owner_bits(status, proc_path(fd.get()), mode);
  return fd;
}

Result<std::string> read_file(const std::string& path, std::size_t limit) {
  const UniqueFd fd = HARL_TRY(open_file(path, O_RDONLY | O_NONBLOCK));
  return read_all(fd.get(), limit, path);
}

Result<std::string> read_generated(const std::string& path) {
  const UniqueFd fd = HARL_TRY(open_file(path, O_RDONLY));
  for (std::string bytes;;) {
    const std::size_t had = bytes.size();
    bytes.resize(had + 16 * kKiB);
    const ssize_t got = retry_interrupted([&] { return ::read(fd.get(), &bytes[had], 16 * kKiB); });
    if (got < 0) return fail_errno("read", path);
    bytes.resize(had + static_cast<std::size_t>(got));
    if (got == 0) return bytes;
  }
}

Status replace_file(const std::string& path, std::string_view bytes, mode_t mode) {
  const std::string draft = text(path, ".", to_hex(Id::random().low), ".tmp");
  const Status replaced = [&]() -> Status {
    const UniqueFd fd = HARL_TRY(open_file(draft, O_WRONLY | O_CREAT | O_EXCL, mode));
    HARL_TRY(write_at(fd.get(), bytes, 0, path));
    HARL_TRY(sync_file(fd.get(), path));
    if (::rename(draft.c_str(), path.c_str()) != 0) return fail_errno("replace", path);
    return {};
  }();
  if (replaced) return sync_directory(parent_of(path));
  ::unlink(draft.c_str());
  return Failure(replaced.error());
}

Status replace_unsynced(const std::string& path, std::string_view bytes) {
  if (bytes.size() > file_size_limit()) return fail(EFBIG, text("`ulimit -f` forbids ", path));
  const std::string draft = text(path, ".", to_hex(Id::random().low), ".tmp");
  Status replaced = open_file(draft, O_WRONLY | O_CREAT | O_EXCL, 0600).and_then([&](UniqueFd fd) {
    return write_at(fd.get(), bytes, 0, path);
  });
  if (replaced && ::rename(draft.c_str(), path.c_str()) != 0) replaced = fail_errno("write", path);
  if (!replaced) ::unlink(draft.c_str());
  return replaced;
}

Status sync_directory(const std::string& path) {
  const UniqueFd fd = HARL_TRY(open_file(path, O_RDONLY | O_DIRECTORY));
  Status synced = sync_file(fd.get(), path);
  if (!synced && synced.error().code == EINVAL) return {};  // the file system has no such call
  return synced;
}

Status make_directories(const std::string& path, mode_t mode) {
  if (make_directory(path, mode)) return {};
  if (errno == ENOENT && parent_of(path) != path) {
    HARL_TRY(make_directories(parent_of(path), mode));
    if (make_directory(path, mode)) return {};
  }
  if (errno == EEXIST) {
    struct stat status {};
    if (::stat(path.c_str(), &status) == 0 && S_ISDIR(status.st_mode)) return {};
    errno = ENOTDIR;
  }
  return fail_errno("make the directory", path);
}

Result<std::vector<std::string>> list_directory(const std::string& path) {
  // opendir would call malloc, which may be what called us.
  const UniqueFd fd = HARL_TRY(open_file(path, O_RDONLY | O_DIRECTORY));
  std::vector<std::string> names;
  std::vector<char> buffer(8 * kKiB);
  for (;;) {
    const ssize_t got = ::getdents64(fd.get(), buffer.data(), buffer.size());
    if (got < 0) return fail_errno("list", path);
    if (got == 0) break;
    for (ssize_t at = 0; at < got;) {
      const auto* entry = reinterpret_cast<const dirent64*>(buffer.data() + at);
      const std::string_view name = entry->d_name;
      if (name != "." && name != "..") names.emplace_back(name);
      at += entry->d_reclen;
    }
  }
  std::sort(names.begin(), names.end());
  return names;
}

std::string parent_of(std::string_view path) {
  const std::size_t slash = path.rfind('/');
  if (slash == std::string_view::npos) return ".";
  return std::string(path.substr(0, std::max<std::size_t>(slash, 1)));
}

std::string proc_path(int fd) { return text("/proc/thread-self/fd/", fd); }

std::string path_of(int fd) {
  const std::string link = proc_path(fd);
  std::string path(240, '\0');
  ssize_t length = ::readlink(link.c_str(), path.data(), path.size());
  if (std::cmp_equal(length, path.size())) {
    path.resize(PATH_MAX);
    length = ::readlink(link.c_str(), path.data(), path.size());
  }
  if (length <= 0 || length == PATH_MAX || path[0] != '/') return {};
  path.resize(static_cast<std::size_t>(length));
  return path;
}

}  // namespace harl
