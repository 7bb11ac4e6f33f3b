#include "shim/mpi/file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include "runtime/base/log.hpp"
#include "runtime/workspace/paths.hpp"
#include "shim/core/by_path.hpp"
#include "shim/core/descriptors.hpp"
#include "shim/core/libc.hpp"

namespace harl::mpi {

using shim::Ref;

namespace {

File::Packing packing_by(const Remap& remap, std::span<const Piece> pieces) {
  if (remap.empty()) return {false, pieces.size()};
  std::vector<Range> packed;
  for (const Piece& piece : pieces) {
    for (const Range& range : remap.pack(Range{piece.offset, piece.length}))
      packed.push_back(range);
  }
  return {true, joined(std::move(packed)).size()};
}

class OpenFile final : public File {
 public:
  OpenFile(int fd, Ref description, bool owned)
      : fd_(fd),
        description_(std::move(description)),
        owned_(owned),
        readable_((REAL(fcntl)(fd, F_GETFL) & O_ACCMODE) != O_WRONLY) {
    observer().leave_to_mpi();
  }

  [[nodiscard]] bool may_be_traced() const override { return observer().may_trace(); }
  bool traces_up_to(std::uint64_t end) override { return observer().traces_up_to(end); }
  // Without a remapping table, the MPI library's own calls use a copy as well as lists would.
  [[nodiscard]] bool placed() const override {
    const auto& copied = description_->copied;
    return description_->placed() ||
           (copied && !description_->writable() && !copied->reader().remap().empty());
  }

  Packing packing(std::span<const Piece> pieces) override {
    Packing found{false, pieces.size()};
    const auto served = description_->with_file(fd_, [&](PlacedFile& file) -> Status {
      found = packing_by(file.record().placement.layout.remap(), pieces);
      return {};
    });
    if (served || !description_->copied || pieces.empty()) return found;
    // What a copy lacks is read from the original, where only the MPI library's ways are quick.
    const Section section;
    CopyReader& copy = description_->copied->reader();
    return copy.has_all(pieces) ? packing_by(copy.remap(), pieces) : found;
  }

  std::uint64_t size() override {
    struct stat status {};
    return ::fstat(fd_, &status) == 0 ? static_cast<std::uint64_t>(status.st_size) : 0;
  }

  std::int64_t transfer(Direction direction, std::span<const Piece> pieces) override {
    const bool writing = direction == Direction::write;
    ++lists_;
    if (writing && shim::beyond_size_limit(pieces.back().end())) return -errno;
    shim::Served<off_t> served = description_->with_file(fd_, [&](PlacedFile& file) {
      return writing ? file.write(fd_, pieces) : file.read(fd_, pieces);
    });
    if (!served && !writing && description_->copied)
      served = description_->copied->read(fd_, pieces);
    if (served && *served < 0) return -errno;
    // What is left: all of a file that has turned plain, or enough to tell its end from an error.
    std::int64_t done = served.value_or(0);
    auto skip = static_cast<std::size_t>(done);
    for (const Piece& piece : pieces) {
      std::size_t at = std::min(skip, piece.length);
      skip -= at;
      while (at < piece.length) {
        const auto offset = static_cast<off_t>(piece.offset + at);
        const ssize_t count = retry_interrupted([&] {
          return writing ? ::pwrite(fd_, piece.data + at, piece.length - at, offset)
                         : ::pread(fd_, piece.data + at, piece.length - at, offset);
        });
        if (count < 0) return -errno;
        if (count == 0) return writing ? -EIO : done;
        at += static_cast<std::size_t>(count);
        done += count;
      }
    }
    return done;
  }

  // The library skips fsync where it has written nothing itself, and refuses a read-only file.
  int sync(const Call& call, int& error) override {
    const std::uint64_t before = shim::syncs_made;
    const int outcome = call.pass_on();
    error = shim::syncs_made == before && description_->placed() && ::fsync(fd_) != 0 ? errno : 0;
    return outcome;
  }

  // Sieving takes a write lock, so a read lock is enough, and lists do not wait for each other.
  // It belongs to the description, and so leaves the process's own record locks as they are.
  bool lock(std::int64_t offset, std::int64_t end) override {
    struct flock range {};
    range.l_type = readable_ ? F_RDLCK : F_WRLCK;
    range.l_start = offset;
    range.l_len = end - offset;
    if (REAL(fcntl)(fd_, F_OFD_SETLK, &range) == 0) return true;
    if (errno != EAGAIN && errno != EACCES) return true;  // without locks, nothing is sieved
    struct flock holder = range;
    if (REAL(fcntl)(fd_, F_OFD_GETLK, &holder) != 0) return false;
    if (holder.l_type != F_UNLCK && holder.l_pid == ::getpid()) return false;
    return retry_interrupted([&] { return REAL(fcntl)(fd_, F_OFD_SETLKW, &range); }) == 0;
  }

  void unlock() override {
    // A rank on another node may sieve over these bytes as soon as it has the lock.
    description_->with_file(fd_, [](PlacedFile& file) { return file.syncer().publish(); });
    struct flock all {};
    all.l_type = F_UNLCK;
    REAL(fcntl)(fd_, F_OFD_SETLK, &all);
  }

  void trace_beneath(bool on) override { observer().trace_beneath_mpi(on); }
  void record(const MpiCall& call, const StridedBlocks& run, bool continues) override {
    if (observer().traces()) observer().trace().record(fd_, call, run, continues);
  }
  void record(const MpiView& view) override {
    if (observer().traces()) observer().trace().record(fd_, view);
  }
  void add_time(Operation operation, std::uint64_t bytes, std::uint64_t start) override {
    observer().stopwatch.stop({start}, operation, -1, static_cast<std::int64_t>(bytes));
  }

  int release() override {
    const int error = owned_ && ::close(fd_) != 0 ? errno : 0;
    const Section section;
    if (lists_ > 0)
      log::debug(
          text(escape_name(description_->path()), ": ", lists_.load(), " MPI-IO lists served"));
    delete this;
    return error;
  }

 private:
  [[nodiscard]] shim::Observer& observer() const { return description_->observer; }

  const int fd_;
  const Ref description_;
  const bool owned_;
  const bool readable_;
  std::atomic<std::uint64_t> lists_ = 0;
};

// The descriptor that this MPI_File_open has made on the path, or -1. The library opens lock files
// and files for shared pointers as well.
int descriptor_of(std::uint64_t opening, const char* path) {
  struct stat wanted {};
  if (path == nullptr || REAL(stat)(path, &wanted) != 0) return -1;
  for (int fd = shim::next_tracked(0); fd >= 0; fd = shim::next_tracked(fd + 1)) {
    const Ref description = shim::lookup(fd);
    struct stat status {};
    if (description && description->mpi_opening == opening && REAL(fstat)(fd, &status) == 0 &&
        status.st_dev == wanted.st_dev && status.st_ino == wanted.st_ino) {
      return fd;
    }
  }
  return -1;
}

bool is_of_concern(const char* path) {
  struct stat status {};
  if (REAL(stat)(path, &status) != 0 || !S_ISREG(status.st_mode)) return false;
  const Section section;
  return may_be_pointer(status) || session::manages(resolve_path(path));
}

File* file_at(int fd, bool owned) {
  Ref description = shim::lookup(fd);
  if (!description) return nullptr;
  const Section section;
  return new OpenFile(fd, std::move(description), owned);
}

}  // namespace

Opened open_file(const Call& call, const char* name) {
  static constinit std::atomic<std::uint64_t> openings = 0;
  const std::uint64_t opening = ++openings;
  const std::uint64_t outer = std::exchange(shim::current_mpi_opening, opening);
  const int outcome = call.pass_on();
  shim::current_mpi_opening = outer;
  if (outcome != 0) return {outcome};
  for (const char* path : {name, after_prefix(name)}) {
    if (File* file = file_at(descriptor_of(opening, path), false)) return {outcome, file, path};
  }
  return {outcome};
}

File* open_again(const char* path, bool writable) {
  const int fd =
      is_of_concern(path) ? ::open(path, (writable ? O_RDWR : O_RDONLY) | O_CLOEXEC) : -1;
  File* file = file_at(fd, true);
  if (file == nullptr && fd >= 0) ::close(fd);
  return file;
}

// Whatever goes wrong is for the open to report.
void expect_reading(const char* name) {
  const shim::Target target = shim::Target::followed(name);
  if (name == nullptr || !target.may_be_placed()) return;
  const Section section;
  const UniqueFd fd = target.pin();
  const Result<LogicalFile> logical = LogicalFile::of(fd.get());
  // Each node would read what the others need.
  if (!logical || logical->file_system().remote) return;
  const std::optional<Pointer> pointer = read_pointer(*logical).value_or(std::nullopt);
  if (!pointer || options_of(pointer->handle).read_at_open == 0) return;
  log::best_effort(with_placed(*logical, [](PlacedFile& file) {
    if (file.backing().is_remote()) return Status();
    for (Backing::File* part : file.backing().files()) part->read_ahead_from_start();
    return Status();
  }));
}

}  // namespace harl::mpi
