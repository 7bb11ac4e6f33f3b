#include "runtime/calibrate/disk.hpp"

#include <linux/magic.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>

#include <filesystem>

#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"

namespace harl {
namespace {

namespace fs = std::filesystem;

// Follows a partition to its disk, and a mapped volume to the one device beneath it.
std::string whole_disk(const fs::path& link) {
  std::error_code error;
  const fs::path node = fs::canonical(link, error);
  if (error) return link;
  if (fs::exists(node / "partition", error)) return whole_disk(node.parent_path());
  const auto beneath = list_directory(node / "slaves");
  if (beneath && beneath->size() == 1) return whole_disk(node / "slaves" / beneath->front());
  return node;
}

}  // namespace

Result<Disk> disk_of(const std::string& directory) {
  struct stat status {};
  struct statfs system {};
  if (stat(directory.c_str(), &status) != 0 || statfs(directory.c_str(), &system) != 0) {
    return fail_errno("examine", directory);
  }
  const std::string number = text(major(status.st_dev), ":", minor(status.st_dev));
  if (major(status.st_dev) != 0) return Disk{whole_disk("/sys/dev/block/" + number), true};
  const auto type = system.f_type;
  return Disk{number,
              type == TMPFS_MAGIC || type == OVERLAYFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC};
}

}  // namespace harl
