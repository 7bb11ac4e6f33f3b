#include "runtime/copy/stored_copy.hpp"

#include <fcntl.h>

#include "runtime/base/clock.hpp"
#include "runtime/base/log.hpp"
#include "runtime/base/size_limit.hpp"
#include "runtime/file/transfer.hpp"

namespace harl {
namespace {

constexpr std::uint64_t kUseGrain = 600 * kSecond;

Record packed_record(const CopyIdentity& identity, const Id& data) {
  Record record = identity.shape.packed;
  record.file = data;
  return record;
}

DeviceFinder finder_on(const Shelf& shelf) { return {{}, shelf.user, effective_user(), false}; }

// The most that the blocks add to each device, with their sums and, for a new copy, its record.
std::vector<std::uint64_t> room_for(const CopyIdentity& identity, const Blocks& blocks,
                                    bool is_new) {
  std::vector<std::uint64_t> bytes(identity.target.shelf().devices.size());
  std::uint64_t& home = bytes[identity.target.shelf().home_of(identity.key)];
  if (is_new) home += identity.shape.description.size() + 2 * kCopyBlock;
  std::uint64_t page = 0;  // of the record; the first is there already
  for (const Block& block : blocks) {
    const std::uint64_t own = CopyHeader::sum_offset(block.index) / kCopyBlock;
    if (std::exchange(page, own) != own) home += kCopyBlock;
    identity.shape.packed.placement.layout.for_each_location(
        block.index * kCopyBlock, kCopyBlock,
        [&](const Location& run) { bytes[run.device] += run.length; });
  }
  return bytes;
}

// A disk gives out its blocks in the order of write-back, which is that of the program's reads.
void keep_in_one_piece(const CopyIdentity& identity, Backing& backing) {
  const Shelf& shelf = identity.target.shelf();
  const std::uint64_t size = identity.shape.blocks_for(identity.version.size) * kCopyBlock;
  for (Backing::File* file : backing.files()) {
    const std::uint64_t length = backing.map().length_for(file->part, size);
    if (shelf.is_ssd(file->device) || file->file_system().remote ||
        !has_free_space(shelf, file->device, length))
      continue;
    log::best_effort(file->with([&](int fd) {
      ::fallocate(fd, 0, 0, static_cast<off_t>(length));
      return Status();
    }));
  }
}

// The backing files come first, so that a record never names what is not there yet.
Result<CopyRecordFile::Opened> create_copy(const CopyIdentity& identity,
                                           const CopyRecordFile& place) {
  const CopyTarget& target = identity.target;
  const Shelf& shelf = target.shelf();
  const CopyHeader header{Id::random(),         identity.shape.stamp,
                          identity.version,     identity.shape.blocks_for(identity.version.size),
                          identity.path.size(), target.benefit()};
  Backing backing(packed_record(identity, header.data), finder_on(shelf),
                  copies_subfolder(shelf.workspace));
  const auto make = [&]() -> Result<CopyRecordFile::Opened> {
    HARL_TRY(backing.create(backing.files(), copy_permissions()));
    return place.publish(header, identity.path, identity.shape);
  };
  Result<CopyRecordFile::Opened> made = make();
  if (!made && made.error().code != EEXIST) {
    Status prepared = shelf.prepare(shelf.home_of(identity.key));
    for (const Backing::File* file : backing.files()) {
      if (prepared) prepared = shelf.prepare(file->device);
    }
    made = prepared.and_then(make);
  }
  if (!made) {
    for (const auto& [part, path] : backing_paths(shelf, backing.record()))
      log::best_effort(remove_copied_data(path));
  } else if (target.options().read_around != 0 || target.options().read_through != 0) {
    keep_in_one_piece(identity, backing);  // all of it will be filled
  }
  return made;
}

}  // namespace

StoredCopy::StoredCopy(const CopyIdentity& identity, CopyRecordFile::Opened record)
    : identity_(identity),
      place_(identity.target.shelf(), identity.key),
      header_(record.header),
      buffer_(std::move(record.buffer)),
      record_([this]() -> Result<UniqueFd> {
        CopyRecordFile::Opened again = HARL_TRY(place_.open());
        if (again.header.data != header_.data) return fail(ENOENT);
        return std::move(again.fd);
      }),
      sums_(record_, header_, place_.folder().file_system().remote, std::move(record.first_window)),
      backing_(packed_record(identity, header_.data), finder_on(identity.target.shelf()),
               copies_subfolder(identity.target.shelf().workspace)) {
  if (const Result<FileStatus> status = status_of(record.fd.get()))
    used_ns_.store(nanoseconds(status->st_mtim));
  record_.adopt(std::move(record.fd));
  FileOptions options = identity.target.options();
  options.early_write_back = 0;
  backing_.follow_options(options);
  if (options.segment != 0) cache_ = ReadAhead::make(backing_);
  if (cache_) control_ = std::make_unique<Control>();
}

StoredCopy::~StoredCopy() {
  if (cache_) cache_->stop();
}

std::shared_ptr<StoredCopy> StoredCopy::find(const CopyIdentity& identity) {
  Result<CopyRecordFile::Opened> record =
      CopyRecordFile(identity.target.shelf(), identity.key).open();
  if (!record || !identity.is(record->header)) return nullptr;
  return std::make_shared<StoredCopy>(identity, std::move(*record));
}

Result<std::shared_ptr<StoredCopy>> StoredCopy::find_or_create(const CopyIdentity& identity) {
  const CopyRecordFile place(identity.target.shelf(), identity.key);
  for (int attempt = 0; attempt < 4; ++attempt) {
    if (std::shared_ptr<StoredCopy> found = find(identity)) return found;
    // A process that still has the file's former version open must not undo a newer copy.
    bool is_newer = false;
    const Status cleared = place.remove_unless([&](const CopyHeader& header) {
      is_newer =
          header.original != identity.version &&
          header.original == FileVersion::of(status_at(identity.path).value_or(FileStatus()));
      return is_newer || identity.is(header);
    });
    if (is_newer) return fail(ESTALE, "it has been replaced");
    if (!cleared && cleared.error().code != ENOENT) return Failure(cleared.error());
    Result<CopyRecordFile::Opened> made = create_copy(identity, place);
    if (made && identity.is(made->header))
      return std::make_shared<StoredCopy>(identity, std::move(*made));
    if (!made && made.error().code != EEXIST) return Failure(made.error());
    if (place.folder().file_system().may_be_stale())
      refresh_names(place.folder().path(copies_subfolder(identity.target.shelf().workspace)));
  }
  return fail(EBUSY, "another job is copying it in another layout");
}

Status StoredCopy::store(const CopyIdentity& identity, std::shared_ptr<StoredCopy>& copy,
                         const Blocks& blocks) {
  const Shelf& shelf = identity.target.shelf();
  const CopyShape& shape = identity.shape;
  if (shape.blocks_for(identity.version.size) * kCopyBlock + kMaxRecordSize > file_size_limit())
    return fail(EFBIG, "it is larger than `ulimit -f` allows");
  // Before anything asks what kind of file system it is on.
  if (shelf.is_local && !shelf.folder(0).is_mine()) HARL_TRY(shelf.prepare(0));
  if (copy && copy->is_removed()) copy = nullptr;
  if (!copy) copy = find(identity);
  const Booking booking =
      HARL_TRY(book_room(shelf, {room_for(identity, blocks, !copy), identity.target.benefit(),
                                 copy ? copy->header_.data : Id()}));
  if (!copy) copy = HARL_TRY(find_or_create(identity));
  return copy->write(blocks);
}

bool StoredCopy::is_removed() {
  const Result<HeldFd::Pin> pin = record_.pin();
  return pin ? has_no_name(pin->fd()) : pin.error().code == ENOENT;
}

Status StoredCopy::write(const Blocks& blocks) {
  const Transferred outcome =
      transfer(backing_, Direction::write, pieces_of(blocks), kMaxOffset, false);
  if (outcome.error) return Failure(*outcome.error);
  // Other nodes that saw a sum before its block would read the original again.
  const bool is_shared = place_.folder().file_system().shared;
  if (is_shared) HARL_TRY(backing_.send_writes());
  HARL_TRY(sums_.put(blocks));
  if (control_) control_->writes.changes.outdate_buffer();
  if (!is_shared) return {};
  return send_writes(HARL_TRY(record_.pin()).fd(), "the record of a copy");
}

bool StoredCopy::has_all(const Blocks& blocks) {
  return std::ranges::count(sums_.of(blocks), 0) == 0;
}

bool StoredCopy::read_buffered(std::span<const Piece> pieces) {
  return cache_ && cache_->read(*control_, identity_.target.options().segment, pieces,
                                header_.blocks * kCopyBlock) != ReadCache::Answer::none;
}

Status StoredCopy::read(Blocks& wanted, bool direct) {
  const std::vector<std::uint64_t> sums = sums_.of(wanted);
  Blocks present;
  std::vector<std::uint64_t> expected;
  for (std::size_t i = 0; i < wanted.size(); ++i) {
    if (sums[i] == 0) continue;
    present.push_back(wanted[i]);
    expected.push_back(sums[i]);
  }
  if (present.empty()) return {};
  note_use();
  const auto is_sound = [&](const Block& block, std::uint64_t sum) {
    return sum != 0 && header_.sum_of(block.index, block.data) == sum;
  };
  const std::vector<Piece> pieces = pieces_of(present);
  // The buffer may have loaded them before they were filled.
  const bool all_are_sound =
      !direct && read_buffered(pieces) && std::ranges::equal(present, expected, is_sound);
  if (!all_are_sound) {
    const Transferred outcome = transfer(backing_, Direction::read, pieces, kMaxOffset, direct);
    if (outcome.error) return Failure(*outcome.error);
  }
  Blocks lacking;
  for (std::size_t i = 0; i < wanted.size(); ++i) {
    if (all_are_sound ? sums[i] == 0 : !is_sound(wanted[i], sums[i])) lacking.push_back(wanted[i]);
  }
  wanted = std::move(lacking);
  return {};
}

// The record's mtime says when the copy was last used. The plan may have a new benefit for it too.
void StoredCopy::note_use() {
  const std::uint64_t now = tick_ns();
  if (now < used_ns_.load() + kUseGrain) return;
  used_ns_.store(now);
  if (CopyHeader::kSize > file_size_limit()) return;
  CopyHeader header = header_;
  header.benefit = identity_.target.benefit();
  if (const Result<HeldFd::Pin> pin = record_.pin())
    static_cast<void>(write_at(pin->fd(), format_copy_header(header), 0, ""));
}

void StoredCopy::discard() {
  log::best_effort(
      place_.remove_unless([&](const CopyHeader& header) { return header.data != header_.data; }));
}

}  // namespace harl
