// Where the copies of a family's files go, and in which layout.
#pragma once

#include <map>

#include "runtime/device/shelf.hpp"
#include "runtime/format/record.hpp"

namespace harl {

// A layout, cut in two. A copy's blocks are in packed offsets, so its backing files need no table.
struct CopyShape {
  // `record` has the whole layout.
  explicit CopyShape(Record record);

  Remap remap;
  Record packed;            // with the regions and lifts alone, and no id
  std::string description;  // the whole, as a record stores it
  std::uint64_t stamp;      // the checksum of that

  [[nodiscard]] std::uint64_t blocks_for(std::uint64_t size) const {
    return (remap.hull({0, size}).end() + kCopyBlock - 1) / kCopyBlock;
  }
};

// Thread-safe.
class CopyTarget {
 public:
  // Files of up to `small_limit` bytes lie whole on one SSD. Others get `layout`, or without one
  // wide stripes over the SSDs. On a local shelf only its remapping table counts.
  CopyTarget(Shelf shelf, const std::optional<Layout>& layout, FileOptions options,
             std::uint64_t benefit);

  [[nodiscard]] const Shelf& shelf() const { return shelf_; }
  [[nodiscard]] const FileOptions& options() const { return options_; }
  [[nodiscard]] std::uint64_t benefit() const { return benefit_; }  // as in CopyHeader

  // `key` is the file's copy_key().
  [[nodiscard]] const CopyShape& shape_of(const Id& key, std::uint64_t size) const {
    return size > 0 && size <= options_.small_limit ? small_.at(shelf_.home_of(key)) : large_;
  }

  // After a failure to make or fill a copy, the process does not try again for a while.
  void pause_filling(std::uint64_t nanoseconds) const;
  void resume_filling() const { paused_until_.store(0); }
  [[nodiscard]] bool may_fill() const;

 private:
  const Shelf shelf_;
  const FileOptions options_;
  const std::uint64_t benefit_;
  const CopyShape large_;
  std::map<std::uint32_t, CopyShape> small_;  // by home
  mutable std::atomic<std::uint64_t> paused_until_ = 0;
};

}  // namespace harl
