#include "bench/emulator/operations.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <climits>
#include <cstdio>
#include <future>
#include <vector>

#include "runtime/base/text.hpp"

namespace harl::bench {
namespace {

// Every change comes through the mount, so the kernel's copies stay true.
constexpr double kCacheSeconds = 3600;

// Keeps node numbers clear of FUSE_ROOT_ID.
constexpr fuse_ino_t kNodeBias = 2;

Volume& volume(fuse_req_t req) { return *static_cast<Volume*>(fuse_req_userdata(req)); }

int fd_of(fuse_req_t req, fuse_ino_t node) {
  return node == FUSE_ROOT_ID ? volume(req).root.get() : volume(req).nodes[node].fd.get();
}

int fd_of(const fuse_file_info* file) { return static_cast<int>(file->fh); }

void reply_status(fuse_req_t req, int result) { fuse_reply_err(req, result < 0 ? errno : 0); }

bool enter(fuse_req_t req, UniqueFd fd, fuse_entry_param& entry) {
  if (!fd || fstat(fd.get(), &entry.attr) != 0) return false;
  entry.ino = entry.attr.st_ino + kNodeBias;
  entry.attr_timeout = entry.entry_timeout = kCacheSeconds;
  Volume::Node& node = volume(req).nodes[entry.ino];
  if (node.lookups++ == 0) node.fd = std::move(fd);
  return true;
}

void lookup(fuse_req_t req, fuse_ino_t parent, const char* name) {
  fuse_entry_param entry{};
  if (!enter(req, UniqueFd(openat(fd_of(req, parent), name, O_PATH | O_NOFOLLOW)), entry)) {
    return reply_status(req, -1);
  }
  fuse_reply_entry(req, &entry);
}

void reply_made(fuse_req_t req, int result, fuse_ino_t parent, const char* name) {
  result < 0 ? reply_status(req, result) : lookup(req, parent, name);
}

void forget(fuse_req_t req, fuse_ino_t node, std::uint64_t count) {
  auto& nodes = volume(req).nodes;
  const auto found = nodes.find(node);
  if (found != nodes.end() && (found->second.lookups -= count) == 0) nodes.erase(found);
  fuse_reply_none(req);
}

void get_attributes(fuse_req_t req, fuse_ino_t node, fuse_file_info* /*file*/) {
  struct stat status {};
  if (fstat(fd_of(req, node), &status) != 0) return reply_status(req, -1);
  fuse_reply_attr(req, &status, kCacheSeconds);
}

void set_attributes(fuse_req_t req, fuse_ino_t node, struct stat* to, int which,
                    fuse_file_info* file) {
  const int fd = fd_of(req, node);
  const std::string path = proc_path(fd);
  const auto wants = [&](int bits) { return (which & bits) != 0; };
  const auto time = [&](int set, int now, timespec value) {
    return wants(now) ? timespec{0, UTIME_NOW} : wants(set) ? value : timespec{0, UTIME_OMIT};
  };
  int result = 0;
  if (wants(FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)) {
    result =
        fchownat(fd, "", wants(FUSE_SET_ATTR_UID) ? to->st_uid : static_cast<uid_t>(-1),
                 wants(FUSE_SET_ATTR_GID) ? to->st_gid : static_cast<gid_t>(-1), AT_EMPTY_PATH);
  }
  if (result == 0 && wants(FUSE_SET_ATTR_MODE)) result = chmod(path.c_str(), to->st_mode);
  if (result == 0 && wants(FUSE_SET_ATTR_SIZE)) {
    result =
        file != nullptr ? ftruncate(fd_of(file), to->st_size) : truncate(path.c_str(), to->st_size);
  }
  if (result == 0 && wants(FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_MTIME)) {
    const std::array times{time(FUSE_SET_ATTR_ATIME, FUSE_SET_ATTR_ATIME_NOW, to->st_atim),
                           time(FUSE_SET_ATTR_MTIME, FUSE_SET_ATTR_MTIME_NOW, to->st_mtim)};
    result = utimensat(AT_FDCWD, path.c_str(), times.data(), 0);
  }
  result < 0 ? reply_status(req, result) : get_attributes(req, node, file);
}

void read_link(fuse_req_t req, fuse_ino_t node) {
  std::array<char, PATH_MAX + 1> target{};
  if (readlinkat(fd_of(req, node), "", target.data(), PATH_MAX) < 0) return reply_status(req, -1);
  fuse_reply_readlink(req, target.data());
}

// The kernel has already dealt with these flags.
int backing_flags(const fuse_file_info* file) {
  return file->flags & ~(O_DIRECT | O_APPEND | O_NOFOLLOW);
}

void hand_over(UniqueFd fd, fuse_file_info* file) {
  file->fh = static_cast<std::uint64_t>(fd.release());
  file->direct_io = 1;
}

void open_node(fuse_req_t req, fuse_ino_t node, fuse_file_info* file) {
  UniqueFd fd(open(proc_path(fd_of(req, node)).c_str(), backing_flags(file)));
  if (!fd) return reply_status(req, -1);
  hand_over(std::move(fd), file);
  fuse_reply_open(req, file);
}

void create(fuse_req_t req, fuse_ino_t parent, const char* name, mode_t mode,
            fuse_file_info* file) {
  UniqueFd fd(openat(fd_of(req, parent), name, backing_flags(file) | O_CREAT, mode));
  fuse_entry_param entry{};
  if (!fd || !enter(req, UniqueFd(open(proc_path(fd.get()).c_str(), O_PATH)), entry)) {
    return reply_status(req, -1);
  }
  hand_over(std::move(fd), file);
  fuse_reply_create(req, &entry, file);
}

void read_data(fuse_req_t req, fuse_ino_t node, std::size_t size, off_t offset,
               fuse_file_info* file) {
  const int fd = fd_of(file);
  struct stat status {};
  if (fstat(fd, &status) != 0) return reply_status(req, -1);
  size = std::min(size, static_cast<std::size_t>(std::max<off_t>(status.st_size - offset, 0)));
  const Transfer transfer{node, static_cast<std::uint64_t>(offset), size, false};
  volume(req).queue->submit(transfer, [=](const auto& wait) {
    thread_local std::vector<char> buffer;
    if (buffer.size() < size) buffer.resize(size);
    const auto count = read_at(fd, {buffer.data(), size}, transfer.offset, "");
    wait();
    count ? fuse_reply_buf(req, buffer.data(), *count) : fuse_reply_err(req, count.error().code);
  });
}

void write_data(fuse_req_t req, fuse_ino_t node, const char* bytes, std::size_t size, off_t offset,
                fuse_file_info* file) {
  // The device's clock starts first, so that the copy is part of the service time and not added.
  const auto outcome = std::make_shared<std::promise<Status>>();
  const Transfer transfer{node, static_cast<std::uint64_t>(offset), size, true};
  volume(req).queue->submit(transfer, [=](const auto& wait) {
    wait();
    const Status written = outcome->get_future().get();
    written ? fuse_reply_write(req, size) : fuse_reply_err(req, written.error().code);
  });
  outcome->set_value(write_at(fd_of(file), {bytes, size}, transfer.offset, ""));
}

void read_directory(fuse_req_t req, fuse_ino_t /*node*/, std::size_t size, off_t offset,
                    fuse_file_info* file) {
  std::vector<char> entries(size);
  if (lseek(fd_of(file), offset, SEEK_SET) < 0) return reply_status(req, -1);
  const ssize_t count = getdents64(fd_of(file), entries.data(), size);
  if (count < 0) return reply_status(req, -1);

  std::vector<char> reply(size);
  std::size_t used = 0;
  for (ssize_t at = 0; at < count;) {
    const auto* entry = reinterpret_cast<const dirent64*>(entries.data() + at);
    struct stat status {};
    status.st_ino = entry->d_ino;
    status.st_mode = static_cast<mode_t>(DTTOIF(entry->d_type));
    const std::size_t length = fuse_add_direntry(req, reply.data() + used, size - used,
                                                 entry->d_name, &status, entry->d_off);
    if (length > size - used) break;
    used += length;
    at += entry->d_reclen;
  }
  fuse_reply_buf(req, reply.data(), used);
}

void add_name_operations(fuse_lowlevel_ops& ops) {
  ops.lookup = lookup;
  ops.forget = forget;
  ops.create = create;
  ops.readlink = read_link;
  ops.mkdir = [](fuse_req_t req, fuse_ino_t parent, const char* name, mode_t mode) {
    reply_made(req, mkdirat(fd_of(req, parent), name, mode), parent, name);
  };
  ops.mknod = [](fuse_req_t req, fuse_ino_t parent, const char* name, mode_t mode, dev_t device) {
    reply_made(req, mknodat(fd_of(req, parent), name, mode, device), parent, name);
  };
  ops.symlink = [](fuse_req_t req, const char* target, fuse_ino_t parent, const char* name) {
    reply_made(req, symlinkat(target, fd_of(req, parent), name), parent, name);
  };
  ops.link = [](fuse_req_t req, fuse_ino_t node, fuse_ino_t parent, const char* name) {
    const std::string from = proc_path(fd_of(req, node));
    reply_made(req, linkat(AT_FDCWD, from.c_str(), fd_of(req, parent), name, AT_SYMLINK_FOLLOW),
               parent, name);
  };
  ops.unlink = [](fuse_req_t req, fuse_ino_t parent, const char* name) {
    reply_status(req, unlinkat(fd_of(req, parent), name, 0));
  };
  ops.rmdir = [](fuse_req_t req, fuse_ino_t parent, const char* name) {
    reply_status(req, unlinkat(fd_of(req, parent), name, AT_REMOVEDIR));
  };
  ops.rename = [](fuse_req_t req, fuse_ino_t from, const char* name, fuse_ino_t to,
                  const char* new_name, unsigned flags) {
    reply_status(req, renameat2(fd_of(req, from), name, fd_of(req, to), new_name, flags));
  };
}

}  // namespace

fuse_lowlevel_ops volume_operations() {
  fuse_lowlevel_ops ops{};
  add_name_operations(ops);
  ops.init = [](void*, fuse_conn_info* connection) { connection->max_write = kMiB; };
  ops.getattr = get_attributes;
  ops.setattr = set_attributes;
  ops.open = ops.opendir = open_node;
  ops.read = read_data;
  ops.write = write_data;
  ops.readdir = read_directory;
  ops.release = ops.releasedir = [](fuse_req_t req, fuse_ino_t, fuse_file_info* file) {
    reply_status(req, close(fd_of(file)));
  };
  // A write is answered only when the device has it, so nothing is left to wait for.
  ops.fsync =
      ops.fsyncdir = [](fuse_req_t req, fuse_ino_t, int, fuse_file_info*) { reply_status(req, 0); };
  ops.fallocate = [](fuse_req_t req, fuse_ino_t, int mode, off_t offset, off_t length,
                     fuse_file_info* file) {
    reply_status(req, fallocate(fd_of(file), mode, offset, length));
  };
  ops.lseek = [](fuse_req_t req, fuse_ino_t, off_t offset, int whence, fuse_file_info* file) {
    const off_t found = lseek(fd_of(file), offset, whence);
    if (found < 0) return reply_status(req, -1);
    fuse_reply_lseek(req, found);
  };
  ops.statfs = [](fuse_req_t req, fuse_ino_t node) {
    struct statvfs space {};
    if (fstatvfs(fd_of(req, node), &space) != 0) return reply_status(req, -1);
    fuse_reply_statfs(req, &space);
  };
  return ops;
}

}  // namespace harl::bench
