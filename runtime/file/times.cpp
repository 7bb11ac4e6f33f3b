#include "runtime/file/times.hpp"

#include "runtime/base/clock.hpp"
#include "runtime/file/pieces.hpp"

namespace harl {

void Times::note_write(int fd, std::uint64_t now) {
  Control& control = state_.control();
  std::uint64_t last = control.mtime_set_at.load(std::memory_order_relaxed);
  if (now - last < (remote_pointer_ ? kSecond : 1) ||
      !control.mtime_set_at.compare_exchange_strong(last, now)) {
    if (remote_pointer_) control.mtime_due.store(true);
    return;
  }
  control.mtime_due.store(false);
  touch(fd);
  if (!remote_pointer_) atime_due_.store(true);
}

void Times::note_read(int fd) {
  if (!atime_due_.load(std::memory_order_relaxed) || !atime_due_.exchange(false)) return;
  char byte = 0;
  unwrapped_pread.load()(fd, &byte, 1, 0);
}

void Times::flush(int fd) {
  if (fd >= 0 && state_.control().mtime_due.exchange(false)) touch(fd);
}

Status Times::were_set(int fd) {
  if (state_.standing() > Standing::sharer) return {};
  Control& control = state_.control();
  control.mtime_due.store(false);
  control.mtime_set_at.store(0);
  if (!state_.pointer().version_1) {
    if (!control.writing.load()) keep_from_purge(backing_, state_.home(), true);  // as by `touch`
    return {};
  }
  const struct stat pointer = HARL_TRY(stat_of(fd, kLogicalName));
  const std::array<timespec, 2> times = {pointer.st_atim, pointer.st_mtim};
  return backing_.on_each([&](Backing::File& file) {
    return file.with([&](int piece) -> Status {
      const bool set = ::futimens(piece, state_.home().may_change() ? times.data() : nullptr) == 0;
      return set ? Status() : fail_errno("set the times of", file.path());
    });
  });
}

Result<Attributes> Times::attributes(int fd) {
  const Pointer pointer = state_.pointer();
  std::optional<Backing::Survey> found;
  std::optional<Summary> summary = size_.at_rest(fd);
  if (state_.standing() == Standing::outdated) {
    const Pointer::AtRest own = pointer.at_rest.value_or(Pointer::AtRest());
    summary = {own.size, own.blocks};
  } else if (!summary) {
    Result<Backing::Survey> tried = size_.survey(fd);
    if (!tried && tried.error().code != EIO && tried.error().code != EACCES)
      return Failure(tried.error());
    const std::uint64_t least = tried ? 0 : backing_.least_size(state_.copy());
    summary = tried ? tried->summary : Summary{least, (least + 511) / 512};
    if (tried) found = std::move(*tried);
  }
  flush(fd);
  // The next write must then show, also within the same tick.
  if (!remote_pointer_) state_.control().mtime_set_at.store(0);
  const struct stat own = HARL_TRY(stat_of(fd, kLogicalName));
  Attributes attributes{summary->size, summary->blocks, own.st_mtim, own.st_ctim};
  if (!found || !pointer.version_1 || state_.copy().generation != 0) return attributes;

  // There the pointer's own time counts only if a program without the library has touched it since.
  const timespec changed = found->latest(&stat::st_ctim);
  const timespec modified = found->latest(&stat::st_mtim);
  const bool touched = earlier(changed, own.st_ctim) && state_.standing() <= Standing::sharer;
  attributes.modified = touched ? std::max(modified, own.st_mtim, earlier) : modified;
  attributes.changed = std::max(changed, own.st_ctim, earlier);
  return attributes;
}

bool Times::written_after(const struct stat& copy) {
  const Result<Backing::Survey> found = backing_.survey(false);
  return found && earlier(copy.st_ctim, std::min(found->latest(&stat::st_mtim),
                                                 found->latest(&stat::st_ctim), earlier));
}

}  // namespace harl
