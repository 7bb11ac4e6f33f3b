#include "runtime/copy/copy_record_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include "runtime/base/checksum.hpp"
#include "runtime/base/clock.hpp"
#include "runtime/copy/sums.hpp"
#include "runtime/device/caches.hpp"

namespace harl {
namespace {

// In one call, since a second would find only the end of a short record.
std::size_t read_start(int fd, char* into, std::size_t bytes) {
  const ssize_t count = retry_interrupted([&] { return ::pread(fd, into, bytes, 0); });
  return static_cast<std::size_t>(std::max<ssize_t>(count, 0));
}

// Without a page cache, each of a large file's readers would cost the disk a seek for the same
// bytes. The node's buffer stands in. Returns it if it has filled `start`.
std::shared_ptr<Frames> read_shared(int fd, std::string& start) {
  const Result<FileStatus> status = status_of(fd);
  if (!status || status->size() < kCopyBlock) return nullptr;
  std::shared_ptr<Frames> frames = Frames::join();
  const std::optional<std::uint32_t> loader = frames ? frames->begin_load() : std::nullopt;
  if (!loader) return nullptr;
  const std::size_t bytes = std::min({start.size(), status->size(), Frames::kBlock});
  const Frames::Key key{checksum(text(status->st_dev, " ", status->st_ino)), 0,
                        nanoseconds(status->st_ctim)};
  if (const auto claim = frames->claim(*loader, key, 0, bytes); claim && claim->blocks != 0)
    frames->publish(claim->frame, claim->blocks, read_start(fd, claim->data, bytes) == bytes,
                    false);
  frames->end_load(*loader);
  const auto copy = [&](const char* frame) { std::copy_n(frame, bytes, start.begin()); };
  if (frames->read(key, 0, bytes, copy) != Frames::Found::yes) return nullptr;
  start.resize(bytes);
  return frames;
}

}  // namespace

CopyRecordFile::CopyRecordFile(const Shelf& shelf, const Id& key)
    : shelf_(shelf),
      folder_(shelf.folder(shelf.home_of(key))),
      name_(copies_subfolder(shelf_.workspace) + record_name(key)),
      seeks_(!shelf.is_ssd(shelf.home_of(key))) {}

Result<CopyRecordFile::Opened> CopyRecordFile::open() const {
  if (!folder_.is_mine()) return fail(ENOENT);
  Result<UniqueFd> fd = folder_.open(name_, O_RDWR | O_NOATIME);
  if (!fd && fd.error().code == EROFS) fd = folder_.open(name_, O_RDONLY);
  if (!fd) return fail(fd.error().code);
  const FileSystem& system = folder_.file_system();
  if (system.widens_writes) HARL_TRY(keep_writes_exact(fd->get(), name_));
  std::string start(Sums::window_bytes(system.remote), '\0');
  std::shared_ptr<Frames> buffer =
      seeks_ && !system.takes_advice ? read_shared(fd->get(), start) : nullptr;
  if (!buffer) start.resize(read_start(fd->get(), start.data(), start.size()));
  const std::optional<CopyHeader> header = parse_copy_header(start);
  if (!header) return fail(EBADMSG);
  return Opened{std::move(*fd), *header, std::move(start), std::move(buffer)};
}

Result<CopyRecordFile::Opened> CopyRecordFile::publish(const CopyHeader& header,
                                                       const std::string& original,
                                                       const CopyShape& shape) const {
  const std::string draft = text(copies_subfolder(shelf_.workspace), header.data.hex(), ".new");
  const std::string from = folder_.path(draft);
  const std::string to = path();
  const Status published = [&]() -> Status {
    const UniqueFd fd = HARL_TRY(folder_.create(draft, copy_permissions()));
    HARL_TRY(write_at(fd.get(), format_copy_header(header), 0, from));
    HARL_TRY(write_at(fd.get(), original + shape.description, header.path_offset(), from));
    if (folder_.file_system().shared) HARL_TRY(send_writes(fd.get(), from));
    // Without hard links, a rival's record may be replaced. That costs only its blocks.
    const bool named = ::link(from.c_str(), to.c_str()) == 0 ||
                       (errno != EEXIST && ::rename(from.c_str(), to.c_str()) == 0);
    return named ? Status() : fail_errno("make", to);
  }();
  ::unlink(from.c_str());
  HARL_TRY(published);
  return open();
}

Status CopyRecordFile::remove_unless(FunctionRef<bool(const CopyHeader&)> wanted) const {
  const Result<Opened> found = open();
  if (found && wanted(found->header)) return {};
  if (!found && found.error().code != EBADMSG) return Failure(found.error());
  HARL_TRY(folder_.remove(name_));
  // What a damaged record leaves behind is for gc and eviction to find.
  const Result<CopyShape> shape = found.and_then(
      [](const Opened& opened) { return read_copy_shape(opened.fd.get(), opened.header); });
  if (!shape) return {};
  for (const auto& [part, path] : backing_paths(shelf_, shape->packed))
    HARL_TRY(remove_copied_data(path));
  return {};
}

Result<CopyShape> read_copy_shape(int fd, const CopyHeader& header) {
  const std::uint64_t end = HARL_TRY(status_of(fd)).size();
  if (end < header.layout_offset() || end - header.layout_offset() > kMaxRecordSize)
    return fail(EIO, "its record has the wrong length");
  std::string bytes(end - header.layout_offset(), '\0');
  HARL_TRY(read_at(fd, bytes, header.layout_offset(), "its record"));
  CopyShape shape(HARL_TRY(parse_record(bytes)));
  shape.packed.file = header.data;
  return shape;
}

std::map<std::uint32_t, std::string> backing_paths(const Shelf& shelf, const Record& packed) {
  std::map<std::uint32_t, std::string> paths;
  const PartMap map(packed.placement, packed.r2f);
  for (std::uint32_t part = 0; part < map.parts().size(); ++part) {
    const std::uint32_t device = map.parts()[part].device;
    if (!map.parts()[part].used || device >= shelf.devices.size()) continue;
    paths.emplace(part, shelf.folder(device).path(copies_subfolder(shelf.workspace) +
                                                  backing_name(packed.file, part, false)));
  }
  return paths;
}

Permissions copy_permissions() { return {effective_user(), ::getegid(), 0600, {}, true}; }

}  // namespace harl
