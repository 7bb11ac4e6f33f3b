#include "runtime/copy/reader.hpp"

#include "runtime/base/clock.hpp"
#include "runtime/base/log.hpp"

namespace harl {
namespace {

// A page cache makes large transfers of whatever it gets. A server has to be sent them.
constexpr std::size_t kLocalBacklog = kMiB;
constexpr std::size_t kRemoteBacklog = 8 * kMiB;

// Of the process and not of the copy, which may be perfectly good.
bool is_passing(const Error& error) {
  return error.code == EMFILE || error.code == ENFILE || error.code == ENOMEM;
}

}  // namespace

CopyReader::CopyReader(std::shared_ptr<const CopyTarget> target, std::string path, int fd,
                       const FileStatus& status)
    : target_(std::move(target)),
      original_(fd, status),
      identity_(*target_, std::move(path), original_.version()),
      is_remote_(
          !target_->shelf().is_local &&
          target_->shelf().folder(target_->shelf().home_of(identity_.key)).file_system().remote) {
  if (const Status usable = original_.check_times(fd); !usable)
    end(usable.error());
  else
    stored();
}

bool CopyReader::may_fill() const {
  return tick_ns() >= original_.settled_at() && target_->may_fill();
}

Failure CopyReader::end(Error why) {
  if (!ended_.exchange(true))
    log::info(text(escape_name(identity_.path), " is read without a copy: ", describe(why)));
  return Failure(std::move(why));
}

// Another process may have made it since the last look.
std::shared_ptr<StoredCopy> CopyReader::stored() {
  const std::lock_guard lock(mutex_);
  if (!copy_) copy_ = StoredCopy::find(identity_);
  has_copy_.store(copy_ != nullptr);
  return copy_;
}

std::vector<Piece> CopyReader::within_file(std::span<const Piece> pieces) const {
  std::vector<Piece> inside;
  const std::uint64_t size = original_.version().size;
  for (const Piece& piece : pieces) {
    if (piece.offset < size && piece.length > 0)
      inside.push_back({piece.offset, piece.data, std::min(piece.end(), size) - piece.offset});
  }
  return inside;
}

bool CopyReader::has_all(std::span<const Piece> pieces) {
  const std::shared_ptr<StoredCopy> copy = ended_.load() ? nullptr : stored();
  if (!copy) return false;
  std::vector<Range> indexes;
  for (const Piece& piece : within_file(pieces)) {
    for (const Range& packed : remap().pack(Range{piece.offset, piece.length})) {
      // The two ends stand for a long range.
      indexes.push_back({packed.offset / kCopyBlock, 1});
      indexes.push_back({(packed.end() - 1) / kCopyBlock, 1});
    }
  }
  Blocks blocks;
  for (const Range& range : joined(std::move(indexes))) {
    for (std::uint64_t index = range.offset; index < range.end(); ++index)
      blocks.push_back({index});
  }
  return copy->has_all(blocks);
}

Result<CopyReader::Read> CopyReader::read(int fd, std::span<const Piece> pieces, bool direct) {
  if (ended_.load()) return fail(ESTALE);
  if (!original_.is_unchanged(fd, direct)) return end({ESTALE, "it has changed"});
  original_.mark_as_read(fd);
  std::vector<Piece> inside = within_file(pieces);
  Read outcome{bytes_before(inside, kMaxOffset)};
  for (std::span<Piece> rest = inside; !rest.empty();) {
    const BlockBatch batch(remap(), rest);
    if (batch.blocks().empty()) return fail(ENOMEM);
    outcome.used_original |= HARL_TRY(load(fd, batch.blocks(), direct));
    batch.deliver();
  }
  return outcome;
}

// Fills the blocks from wherever they are. Returns whether any came from the original.
Result<bool> CopyReader::load(int fd, Blocks wanted, bool direct) {
  const std::size_t count = wanted.size();
  std::unique_lock lock(mutex_);
  backlog_.serve(wanted);
  const bool passes_backlog_by = wanted.size() == count && !backlog_.empty();
  lock.unlock();
  if (wanted.empty()) return false;
  if (const std::shared_ptr<StoredCopy> copy = stored()) {
    if (const Status read = copy->read(wanted, direct); !read) {
      if (is_passing(read.error())) return Failure(read.error());
      copy->discard();
      return end(read.error());
    }
  }
  if (wanted.empty()) {
    // The filling may be over, and other processes cannot see what waits here.
    if (passes_backlog_by && (!is_remote_ || monotonic_ns() - fetched_at_.load() > kSecond))
      store({});
    return false;
  }
  if (!may_fill()) return fail(EAGAIN);
  if (const Status fetched = original_.fetch(fd, remap(), wanted, direct); !fetched) {
    // O_DIRECT refuses a remapping table's small pieces.
    return direct && fetched.error().code == EINVAL ? Failure(fetched.error())
                                                    : end(fetched.error());
  }
  keep(wanted);
  return true;
}

void CopyReader::keep(const Blocks& fetched) {
  fetched_at_.store(monotonic_ns());
  std::unique_lock lock(mutex_);
  if (backlog_.add(fetched, is_remote_ ? kRemoteBacklog : kLocalBacklog)) return;
  lock.unlock();
  store(fetched);
}

// Writes the backlog, and `more` with it.
void CopyReader::store(const Blocks& more) {
  Backlog taken;
  std::unique_lock lock(mutex_);
  taken.swap(backlog_);
  std::shared_ptr<StoredCopy> copy = copy_;
  lock.unlock();
  const Blocks blocks = taken.with(more);
  if (blocks.empty()) return;
  const Status outcome = StoredCopy::store(identity_, copy, blocks);
  if (!outcome) {
    log::info(text(escape_name(identity_.path), " is not copied: ", describe(outcome.error())));
    if (outcome.error().code == ESTALE)
      ended_.store(true);
    else
      target_->pause_filling(outcome.error().code == EAGAIN ? 60 * kSecond : kSecond);
    // A backing file is gone or broken. Only a new copy can be whole.
    if (copy && outcome.error().code == EIO) std::exchange(copy, nullptr)->discard();
  }
  lock.lock();
  copy_ = std::move(copy);
  has_copy_.store(copy_ != nullptr);
  if (stored_) stored_ = outcome;
}

Status CopyReader::flush() {
  store({});
  const std::lock_guard lock(mutex_);
  return std::exchange(stored_, {});
}

}  // namespace harl
