// A copy's record on its device: finding it, publishing a new one, and removing the copy.
#pragma once

#include "runtime/base/function_ref.hpp"
#include "runtime/buffer/frames.hpp"
#include "runtime/copy/target.hpp"

namespace harl {

// Where the record for one original is, or would be.
class CopyRecordFile {
 public:
  struct Opened {
    UniqueFd fd;
    CopyHeader header;
    std::string first_window;        // see Sums
    std::shared_ptr<Frames> buffer;  // if that was shared through it; keep it for later processes
  };

  CopyRecordFile(const Shelf& shelf, const Id& key);

  [[nodiscard]] const Folder& folder() const { return folder_; }
  [[nodiscard]] std::string path() const { return folder_.path(name_); }

  // ENOENT if there is none, and EBADMSG if its header is not sound.
  [[nodiscard]] Result<Opened> open() const;

  // Makes a whole record appear at once, with no block filled. EEXIST if there is one.
  [[nodiscard]] Result<Opened> publish(const CopyHeader& header, const std::string& original,
                                       const CopyShape& shape) const;

  // Removes the record that is there, and the backing files that it names, unless it is `wanted`.
  [[nodiscard]] Status remove_unless(FunctionRef<bool(const CopyHeader&)> wanted) const;

 private:
  const Shelf& shelf_;
  const Folder folder_;
  const std::string name_;
  const bool seeks_;  // it is on an HDD
};

// What a record says of the layout. The result has the id of the backing files.
Result<CopyShape> read_copy_shape(int fd, const CopyHeader& header);

// The paths of a copy's backing files on this shelf, by part.
std::map<std::uint32_t, std::string> backing_paths(const Shelf& shelf, const Record& packed);

// Only their owner may use a copy's pieces.
Permissions copy_permissions();

}  // namespace harl
