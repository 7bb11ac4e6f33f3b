#include "runtime/device/shelf.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <map>

#include "runtime/base/clock.hpp"

namespace harl {
namespace {

Status remove_if_there(const std::string& path) {
  return ::unlink(path.c_str()) == 0 || errno == ENOENT ? Status() : fail_errno("remove", path);
}

// XFS counts the blocks that it sets aside beyond a growing file's end.
std::uint64_t stored_bytes(const FileStatus& status) {
  return std::min(static_cast<std::uint64_t>(status.st_blocks) * 512,
                  (status.size() + kCopyBlock - 1) / kCopyBlock * kCopyBlock);
}

// Fills in what the record says, and returns the id of its backing files.
std::optional<Id> read_shelved(ShelvedCopy& copy) {
  const Result<UniqueFd> fd = open_file(copy.record, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  const std::optional<CopyHeader> header = fd ? read_copy_header(fd->get()) : std::nullopt;
  if (!header) return std::nullopt;
  std::string path(header->path_length, '\0');
  if (read_at(fd->get(), path, header->path_offset(), "") != path.size() ||
      !copy.record.ends_with(record_name(copy_key(path))))
    return std::nullopt;
  const Result<FileStatus> now = status_at(path);
  const bool is_current = now && header->original == FileVersion::of(*now);
  copy.condition = is_current ? ShelvedCopy::Condition::current : ShelvedCopy::Condition::outdated;
  copy.header = *header;
  copy.original = std::move(path);
  return header->data;
}

}  // namespace

Status ShelvedCopy::remove() const {
  if (!record.empty()) HARL_TRY(remove_if_there(record));
  for (const std::string& path : backing_files) HARL_TRY(remove_copied_data(path));
  return {};
}

std::vector<std::uint32_t> Shelf::homes() const {
  const bool has_ssd = std::ranges::count(devices, DeviceClass::ssd, &Device::kind) > 0;
  std::vector<std::uint32_t> found;
  for (std::uint32_t device = 0; device < devices.size(); ++device) {
    if (is_ssd(device) == has_ssd) found.push_back(device);
  }
  return found;
}

Status Shelf::prepare(std::uint32_t device) const {
  if (is_local) HARL_TRY(prepare_device(devices[device].path));
  const Folder own = folder(device);
  HARL_TRY(own.prepare({effective_user(), static_cast<gid_t>(-1)}));
  if (!own.is_mine()) return fail(EIO, text(own.path(), " is not a directory of yours"));
  const std::string path = own.path(copies_subfolder(workspace));
  if (::mkdir(path.c_str(), 0700) != 0)
    return errno == EEXIST ? Status() : fail_errno("make", path);
  ::chmod(path.c_str(), 0700);  // whatever the umask
  return {};
}

std::vector<ShelvedCopy> Shelf::list() const {
  std::map<Id, ShelvedCopy> copies;  // by the id of the backing files, if that is known
  for (std::uint32_t device = 0; device < devices.size(); ++device) {
    if (!folder(device).is_mine()) continue;
    const std::string directory = folder(device).path(copies_subfolder(workspace));
    for (const std::string& name : list_directory(directory).value_or(std::vector<std::string>())) {
      const std::optional<Id> id = Id::parse(name.substr(0, name.find('.')));
      const Result<FileStatus> status = id ? status_at(directory + name) : fail(ENOENT);
      if (!id || !status || !S_ISREG(status->st_mode)) continue;
      ShelvedCopy found;
      if (name == record_name(*id)) found.record = directory + name;
      ShelvedCopy& copy = copies[found.record.empty() ? *id : read_shelved(found).value_or(*id)];
      if (found.record.empty()) {
        copy.backing_files.push_back(directory + name);
      } else {
        found.backing_files = std::move(copy.backing_files);
        found.bytes = std::move(copy.bytes);
        copy = std::move(found);
      }
      copy.used_ns = std::max(copy.used_ns, nanoseconds(status->st_mtim));
      copy.bytes.resize(devices.size());
      copy.bytes[device] += stored_bytes(*status);
    }
  }
  std::vector<ShelvedCopy> all;
  all.reserve(copies.size());
  for (auto& [id, copy] : copies) all.push_back(std::move(copy));
  return all;
}

std::optional<CopyHeader> read_copy_header(int fd) {
  std::string bytes(CopyHeader::kSize, '\0');
  bytes.resize(read_at(fd, bytes, 0, "").value_or(0));
  return parse_copy_header(bytes);
}

Status remove_copied_data(const std::string& path) {
  if (const Result<UniqueFd> fd = open_file(path, O_WRONLY | O_NOFOLLOW | O_NONBLOCK))
    static_cast<void>(set_length(fd->get(), 0, path));
  return remove_if_there(path);
}

}  // namespace harl
