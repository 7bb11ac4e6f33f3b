// Each path has a byte of the lock file. The kernel walks all of a file's locks to add one, so a
// process takes one lock for a path however often it has it open. And once it holds many, it moves
// each further one to a side file, and locks kSideFilesInUse to say so.
#include "runtime/mover/gate.hpp"

#include <fcntl.h>

#include <map>
#include <mutex>

#include "runtime/base/checksum.hpp"
#include "runtime/base/section.hpp"
#include "runtime/base/text.hpp"
#include "runtime/device/fitness.hpp"

namespace harl {

struct Gate::Share {
  using Key = std::pair<std::uint64_t, std::string>;  // the byte and the lock file

  Key key;
  LockKeeper lock;
  std::shared_ptr<LockKeeper> side_files_in_use;  // null if `lock` is on the lock file itself
  int holders = 0;
};

namespace {

constexpr std::size_t kManyShares = 256;
constexpr std::uint64_t kSideFiles = 256;
constexpr std::uint64_t kSideFilesInUse = std::uint64_t{1} << 62;  // above every path's byte

struct Shares {
  std::mutex mutex;  // never held while waiting for a lock
  std::map<Gate::Share::Key, Gate::Share> by_key;
  std::map<std::string, std::weak_ptr<LockKeeper>> side_files_in_use;  // by lock file
};

Shares& shares() {
  static auto* const instance = new Shares;
  return *instance;
}

// Nodes may mount the workspace at different places, so the part that both paths share is cut.
std::uint64_t byte_of(const std::string& lock_file, std::string_view path) {
  const std::string top = parent_of(parent_of(lock_file));
  if (path.starts_with(top)) path.remove_prefix(top.size());
  return checksum(path) >> 2;
}

std::string side_file(const std::string& lock_file, std::uint64_t byte) {
  return text(lock_file, ".", byte % kSideFiles);
}

// Only a share waits.
Result<UniqueFd> open_locked(const std::string& path, short type, std::uint64_t byte) {
  const int flags = (type == F_WRLCK ? O_RDWR : O_RDONLY) | O_NOFOLLOW;
  Result<UniqueFd> fd = open_file(path, flags);
  if (!fd && fd.error().code == ENOENT) fd = open_file(path, flags | O_CREAT);
  UniqueFd file = HARL_TRY(std::move(fd));
  const Status locked = lock_byte(file.get(), type, byte, type == F_RDLCK, path);
  if (!locked && means_no_locks(locked.error()))
    HARL_TRY(judge_locks(FileSystem::at(path), parent_of(path), file.get(), locked));
  HARL_TRY(locked);
  return file;
}

Result<LockKeeper> keep(const UniqueFd& locked, const std::string& path) {
  LockKeeper keeper(locked.get());
  if (!keeper) return fail_errno("map", path);
  return keeper;
}

Result<LockKeeper> lock_shared(const std::string& path, std::uint64_t byte) {
  return keep(HARL_TRY(open_locked(path, F_RDLCK, byte)), path);
}

// Requires the mutex. No one locks these bytes for writing, so nothing here waits.
Status move_to_side_file(Gate::Share& share) {
  const auto& [byte, lock_file] = share.key;
  std::weak_ptr<LockKeeper>& known = shares().side_files_in_use[lock_file];
  std::shared_ptr<LockKeeper> in_use = known.lock();
  if (!in_use)
    known = in_use =
        std::make_shared<LockKeeper>(HARL_TRY(lock_shared(lock_file, kSideFilesInUse)));
  share.lock = HARL_TRY(lock_shared(side_file(lock_file, byte), byte));
  share.side_files_in_use = std::move(in_use);
  return {};
}

bool is_shared_in_side_file(const std::string& lock_file, std::uint64_t byte) {
  const Result<UniqueFd> side = open_file(side_file(lock_file, byte), O_RDONLY | O_NOFOLLOW);
  return side ? bytes_locked(side->get(), byte, byte) : side.error().code != ENOENT;
}

}  // namespace

Result<Gate> Gate::try_alone(const std::string& lock_file, std::string_view path) {
  const std::uint64_t byte = byte_of(lock_file, path);
  const UniqueFd file = HARL_TRY(open_locked(lock_file, F_WRLCK, byte));
  // A share is in its side file before it leaves the lock file, so none is missed.
  if (bytes_locked(file.get(), kSideFilesInUse, kSideFilesInUse) &&
      is_shared_in_side_file(lock_file, byte))
    return fail(EAGAIN, "another process has it open");
  Gate gate;
  gate.alone_ = HARL_TRY(keep(file, lock_file));
  return gate;
}

Result<Gate> Gate::share(const std::string& lock_file, std::string_view path) {
  const Share::Key key{byte_of(lock_file, path), lock_file};
  Shares& all = shares();
  std::unique_lock held(all.mutex);
  if (!all.by_key.contains(key)) {
    held.unlock();
    LockKeeper lock = HARL_TRY(lock_shared(lock_file, key.first));
    held.lock();
    const auto [found, is_new] = all.by_key.try_emplace(key, Share{key, std::move(lock), {}, 0});
    // Where that fails, the share stays in the lock file.
    if (is_new && all.by_key.size() > kManyShares) std::ignore = move_to_side_file(found->second);
  }
  Gate gate;
  gate.share_.reset(&all.by_key.at(key));
  ++gate.share_->holders;
  return gate;
}

void Gate::Release::operator()(Share* share) const {
  const Section section;
  Shares& all = shares();
  const std::lock_guard held(all.mutex);
  if (--share->holders == 0) all.by_key.erase(all.by_key.find(share->key));
}

}  // namespace harl
