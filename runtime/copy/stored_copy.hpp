// One copy on its devices, as blocks that can be read and written.
#pragma once

#include "runtime/buffer/read_ahead.hpp"
#include "runtime/copy/copy_record_file.hpp"
#include "runtime/copy/sums.hpp"
#include "runtime/device/shelf_space.hpp"
#include "runtime/file/backing.hpp"

namespace harl {

// Which copy is wanted: that of one version of a file, in the layout that the target gives it.
struct CopyIdentity {
  CopyIdentity(const CopyTarget& to, std::string original, const FileVersion& of)
      : target(to),
        path(std::move(original)),
        key(copy_key(path)),
        version(of),
        shape(to.shape_of(key, of.size)) {}

  const CopyTarget& target;
  const std::string path;
  const Id key;
  const FileVersion version;
  const CopyShape& shape;

  [[nodiscard]] bool is(const CopyHeader& header) const {
    return header.original == version && header.shape == shape.stamp &&
           header.blocks == shape.blocks_for(version.size);
  }
};

// Nothing here is synced or locked. Each block that is read is checked against its sum, so one that
// a kill, a power cut, a purge or another node has spoilt just counts as absent. Thread-safe.
class StoredCopy {
 public:
  // Null if there is no such copy. The identity must outlive the object.
  static std::shared_ptr<StoredCopy> find(const CopyIdentity& identity);

  // Books the room and writes the blocks into `copy`. If that is null or has been removed, it is
  // set to the copy that another process has made, or else to a new one. ENOSPC if there is no
  // room.
  static Status store(const CopyIdentity& identity, std::shared_ptr<StoredCopy>& copy,
                      const Blocks& blocks);

  StoredCopy(const CopyIdentity& identity, CopyRecordFile::Opened record);
  ~StoredCopy();

  [[nodiscard]] bool has_all(const Blocks& blocks);

  // Fills those of `wanted` that it has, and takes them off that list. An error says that a backing
  // file cannot be read.
  Status read(Blocks& wanted, bool direct);

  // Removes it from the devices, so that it can be made again.
  void discard();

 private:
  static Result<std::shared_ptr<StoredCopy>> find_or_create(const CopyIdentity& identity);
  bool is_removed();
  Status write(const Blocks& blocks);
  bool read_buffered(std::span<const Piece> pieces);
  void note_use();

  const CopyIdentity& identity_;
  const CopyRecordFile place_;
  const CopyHeader header_;
  const std::shared_ptr<Frames> buffer_;
  HeldFd record_;
  Sums sums_;
  Backing backing_;
  std::unique_ptr<Control> control_;  // for the buffer, as the cache is
  std::unique_ptr<ReadCache> cache_;
  std::atomic<std::uint64_t> used_ns_ = 0;
};

}  // namespace harl
