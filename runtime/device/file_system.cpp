#include "runtime/device/file_system.hpp"

#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <array>
#include <bit>
#include <map>
#include <mutex>

#include "runtime/base/function_ref.hpp"
#include "runtime/device/mounts.hpp"

namespace harl {
namespace {

constexpr std::string_view kNeverShared =
    "its locks do not reach other nodes; keep the devices on another file system";

FileSystem on_one_machine(std::string_view name, bool remote) {
  return {.name = name,
          .remote = remote,
          .shared = false,
          .coherence = Coherence::at_once,
          .lease_refusal_is_proof = true,
          .reports_full_late = false,
          .stamps_changes = true};
}

// Its nodes take turns at a file's bytes, with locks or tokens of their own.
FileSystem coherent(std::string_view name, std::string_view lock_fault = {}) {
  return {.name = name,
          .coherence = Coherence::at_once,
          .lock_fault = lock_fault,
          .reports_full_late = false,
          .stamps_changes = true};
}

FileSystem nfs(const Mount& mount) {
  FileSystem system{.name = "NFS",
                    .coherence = Coherence::at_open,
                    .widens_writes = true,
                    .writers_keep_old_pages = true,
                    .stamps_changes = true};
  if (mount.has("nolock") || mount.has("local_lock=all") || mount.has("local_lock=posix"))
    system.lock_fault = "its locks stay on this node; mount it without nolock and local_lock";
  // Then an open checks nothing.
  if (mount.has("nocto")) system.coherence = Coherence::after_a_while;
  return system;
}

FileSystem lustre(const Mount& mount) {
  if (mount.has("localflock"))
    return coherent("Lustre", "its locks stay on this node; mount it with flock, not localflock");
  if (mount.has("noflock")) return coherent("Lustre", "it has no locks; mount it with flock");
  // Lustre prints this one without a comma before it.
  if (mount.options.find("nolock,") != std::string::npos)
    return coherent("Lustre", "it takes no locks on data; mount it without nolock");
  return coherent("Lustre");
}

FileSystem fuse(const Mount& mount) {
  const std::string_view type = std::string_view(mount.type).substr(mount.type.find('.') + 1);
  constexpr std::array<std::string_view, 6> kWithoutLocks = {"sshfs",   "s3fs",    "rclone",
                                                             "gcsfuse", "geesefs", "daos"};
  FileSystem system;
  if (type == "glusterfs") {
    // Its md-cache and quick-read translators.
    system = {.name = "GlusterFS", .has_hidden_cache = true, .stamps_changes = true};
  } else if (type == "ceph-fuse" || type == "ceph") {
    system = {.name = "CephFS through FUSE", .has_coherent_client = true, .stamps_changes = true};
  } else if (type == "mfs" || mount.source.starts_with("mfs#")) {
    // Its clients send a write's time up to a second after other nodes can read its bytes.
    system = {.name = "MooseFS", .coherence = Coherence::at_open};
  } else if (std::ranges::count(kWithoutLocks, type) != 0) {
    system = {.name = "FUSE", .lock_fault = kNeverShared, .stable_inodes = false};
  } else {
    // A source with a host in it, as in server:/export, is taken for a network file system.
    const bool on_network = type != "mergerfs" && mount.source.find(':') != std::string::npos;
    system = on_network ? FileSystem{.name = "FUSE"} : on_one_machine("FUSE", true);
    system.stable_inodes = mount.type == "fuseblk";
    if (mount.type == "fuseblk") system.stamps_changes = false;  // exFAT has no ctime
  }
  system.lists_only_local_locks = true;
  system.lease_refusal_is_proof = true;
  system.spins_on_writes = true;
  system.takes_advice = false;
  return system;
}

// linux/magic.h lacks many of these numbers.
FileSystem kind_of(std::uint32_t magic, FunctionRef<Mount()> mount) {
  constexpr std::array<std::pair<std::uint32_t, std::string_view>, 13> kLocal = {{
      {EXT4_SUPER_MAGIC, "ext4"},
      {0x58465342, "XFS"},
      {BTRFS_SUPER_MAGIC, "Btrfs"},
      {F2FS_SUPER_MAGIC, "F2FS"},
      {TMPFS_MAGIC, "tmpfs"},
      {RAMFS_MAGIC, "ramfs"},
      {OVERLAYFS_SUPER_MAGIC, "overlayfs"},
      {ECRYPTFS_SUPER_MAGIC, "eCryptfs"},
      {REISERFS_SUPER_MAGIC, "ReiserFS"},
      {0x2fc12fc1, "ZFS"},
      {0xca451a4e, "bcachefs"},
      {0x3153464a, "JFS"},
      {0x7366746e, "NTFS"},
  }};
  for (const auto& [number, name] : kLocal) {
    if (number != magic) continue;
    FileSystem system = on_one_machine(name, false);
    // A file in memory is written through a mapping without a fault, and so without a stamp. An
    // overlay's layers may be in memory, or be images whose times were made up.
    system.stamps_changes =
        magic != TMPFS_MAGIC && magic != RAMFS_MAGIC && magic != OVERLAYFS_SUPER_MAGIC;
    return system;
  }
  switch (magic) {
    case NFS_SUPER_MAGIC:
      return nfs(mount());
    case 0x65735546:
      return fuse(mount());
    case V9FS_MAGIC: {
      FileSystem system = on_one_machine("9p", true);
      system.takes_advice = false;
      return system;
    }
    case 0x0bd00bd0:
      return lustre(mount());
    case 0x47504653:
      return coherent("GPFS");
    case 0xaad7aaea:
      return coherent("PanFS");
    case 0x00c36400: {
      FileSystem system = coherent("CephFS");
      system.reports_full_late = true;
      return system;
    }
    case 0x01161970:
      return coherent("GFS2", mount().has("localflocks")
                                  ? "its locks stay on this node; mount it without localflocks"
                                  : "");
    case OCFS2_SUPER_MAGIC:
      return coherent("OCFS2", mount().has("cluster_stack=pcmk")
                                   ? ""
                                   : "its locks stay on this node; use the pcmk cluster stack");
    case 0x19830326:
      return {.name = "BeeGFS",
              .lock_fault =
                  "it drops a process's locks at any close of the file, even with "
                  "tuneUseGlobalFileLocks; keep the devices on another file system",
              .stamps_changes = true};
    case 0x20030528:
      return {.name = "OrangeFS", .lock_fault = kNeverShared};
    case AFS_FS_MAGIC:
    case AFS_SUPER_MAGIC:
      return {.name = "AFS", .lock_fault = kNeverShared};
    case 0xff534d42:
    case 0xfe534d42:
      return {.name = "SMB",
              .lock_fault =
                  "its locks block reads and writes, or stay on this node; keep the devices on "
                  "another file system",
              .stable_inodes = mount().has("serverino")};
    default:
      return {};
  }
}

FileSystem described_by(const struct statfs& answer, FunctionRef<Mount()> mount) {
  FileSystem system = kind_of(static_cast<std::uint32_t>(answer.f_type), mount);
  system.id = std::bit_cast<std::uint64_t>(answer.f_fsid);
  return system;
}

}  // namespace

FileSystem FileSystem::at(const std::string& path) {
  struct statfs answer {};
  if (::statfs(path.c_str(), &answer) != 0) return {};
  return described_by(answer, [&] {
    struct stat status {};
    return ::stat(path.c_str(), &status) == 0 ? Mount::of(status.st_dev) : Mount();
  });
}

FileSystem FileSystem::of(int fd, dev_t device) {
  static constinit std::mutex mutex;
  static auto* const known = new std::map<dev_t, FileSystem>;
  const std::lock_guard lock(mutex);
  if (const auto found = known->find(device); found != known->end()) return found->second;
  struct statfs answer {};
  if (::fstatfs(fd, &answer) != 0) return {};
  return (*known)[device] = described_by(answer, [&] { return Mount::of(device); });
}

}  // namespace harl
