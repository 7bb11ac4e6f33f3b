// Serves the reads of one open plain file from its copy, and fills the copy with what it lacks.
#pragma once

#include "runtime/copy/original.hpp"
#include "runtime/copy/stored_copy.hpp"

namespace harl {

// Each `fd` is a descriptor on the original that may read. Thread-safe.
class CopyReader {
 public:
  // `path` is canonical, and `status` is the file's. It must not be empty.
  CopyReader(std::shared_ptr<const CopyTarget> target, std::string path, int fd,
             const FileStatus& status);
  ~CopyReader() { static_cast<void>(flush()); }

  struct Read {
    std::size_t count = 0;  // short only at the end of the file
    bool used_original = false;
  };

  // The pieces are in file order. After any error, the caller reads the original: the error says
  // only why the copy was of no use.
  Result<Read> read(int fd, std::span<const Piece> pieces, bool direct = false);

  // Writes the blocks that wait in memory. Reports the first failure to store any since the last
  // call.
  Status flush();

  // False while read() is sure to fail. Needs no Section.
  [[nodiscard]] bool may_serve() const {
    return !ended_.load() && (has_copy_.load() || may_fill());
  }
  [[nodiscard]] bool has_copy() const { return has_copy_.load(); }
  // Whether the copy has all of these pieces.
  bool has_all(std::span<const Piece> pieces);

  // What the pieces have below the end of the file.
  [[nodiscard]] std::vector<Piece> within_file(std::span<const Piece> pieces) const;

  [[nodiscard]] const Remap& remap() const { return identity_.shape.remap; }
  Original& original() { return original_; }

 private:
  [[nodiscard]] bool may_fill() const;
  std::shared_ptr<StoredCopy> stored();
  Result<bool> load(int fd, Blocks wanted, bool direct);
  void keep(const Blocks& fetched);
  void store(const Blocks& more);
  Failure end(Error why);

  const std::shared_ptr<const CopyTarget> target_;
  Original original_;
  const CopyIdentity identity_;
  const bool is_remote_;  // the copy's devices are
  std::atomic<bool> has_copy_ = false;
  std::atomic<bool> ended_ = false;
  std::atomic<std::uint64_t> fetched_at_ = 0;

  std::mutex mutex_;  // guards all below
  std::shared_ptr<StoredCopy> copy_;
  Backlog backlog_;
  Status stored_;
};

}  // namespace harl
