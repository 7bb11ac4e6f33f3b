#include "runtime/base/shared_memory.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "runtime/base/size_limit.hpp"
#include "runtime/base/text.hpp"
#include "runtime/base/user.hpp"

namespace harl {
namespace {

constexpr std::string_view kDirectory = "/dev/shm";
constexpr std::uint64_t kUsersByte = 0;
constexpr std::uint64_t kSetupByte = 1;
constexpr mode_t kReady = 0600;
constexpr mode_t kUnfinished = 0700;  // its maker may have been killed

std::string prefix() { return text("harl-", own_number(), "-"); }

// `needed` is asked once no user is left to change the answer.
void remove_if_unused(const std::string& path, FunctionRef<bool()> needed) {
  const Result<UniqueFd> fd = open_file(path, O_RDWR | O_NOFOLLOW | O_NONBLOCK);
  if (!fd || !lock_byte(fd->get(), F_WRLCK, kUsersByte, false, path)) return;
  const auto status = stat_of(fd->get(), path);
  if (status && status->st_nlink > 0 && !(needed && needed())) ::unlink(path.c_str());
}

}  // namespace

Result<SharedMemory> SharedMemory::join(std::string_view name, std::size_t size,
                                        std::size_t reserved, FunctionRef<void(void*)> initialise) {
  SharedMemory memory;
  const std::string path = text(kDirectory, "/", prefix(), name);
  for (;;) {
    const UniqueFd member =
        HARL_TRY(open_file(path, O_RDWR | O_CREAT | O_NOFOLLOW | O_NONBLOCK, kUnfinished));
    FileStatus status = HARL_TRY(status_of(member.get()));
    if (!S_ISREG(status.st_mode) || status.st_uid != effective_user() ||
        (status.st_mode & 077) != 0) {
      return fail(EACCES, text(path, " is not private to this user; remove it"));
    }
    HARL_TRY(lock_byte(member.get(), F_RDLCK, kUsersByte, true, path));
    memory.path_ = path;
    HARL_TRY(lock_byte(member.get(), F_WRLCK, kSetupByte, true, path));
    status = HARL_TRY(status_of(member.get()));
    if (status.st_nlink == 0) continue;  // its last user left meanwhile
    memory.inode_ = status.inode();

    // A description of its own, so that the mapping does not count as membership.
    const UniqueFd mapped = HARL_TRY(open_file(path, O_RDWR | O_NOFOLLOW));
    const bool fresh = (status.st_mode & 0777) != kReady || status.st_size == 0;
    if (fresh) {
      if (size > file_size_limit())
        return fail(EFBIG, text(path, " would exceed the file size limit"));
      if (status.st_size != 0) HARL_TRY(set_length(mapped.get(), 0, path));
      if (::fallocate(mapped.get(), 0, 0, static_cast<off_t>(reserved)) != 0) {
        return fail_errno("allocate", path);
      }
      if (size > reserved) HARL_TRY(set_length(mapped.get(), size, path));
    }
    if (!fresh && status.size() < size) {
      return fail(EPROTO, text(path, " is from another version of HARL; run `harl gc`"));
    }
    memory.size_ = size;
    void* data = ::mmap(nullptr, memory.size_, PROT_READ | PROT_WRITE, MAP_SHARED, mapped.get(), 0);
    if (data == MAP_FAILED) return fail_errno("map", path);
    memory.data_ = data;
    if (fresh) {
      initialise(data);
      ::fchmod(mapped.get(), kReady);
    }
    HARL_TRY(lock_byte(member.get(), F_UNLCK, kSetupByte, false, path));
    memory.membership_ = LockKeeper(member.get());
    return memory;
  }
}

Result<SharedMemory> SharedMemory::anonymous(std::size_t size) {
  void* data = ::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (data == MAP_FAILED) return fail_errno("map", "memory");
  SharedMemory memory;
  memory.data_ = data;
  memory.size_ = size;
  return memory;
}

void SharedMemory::sweep(std::string_view except) {
  const std::string own = prefix();
  for (const std::string& name :
       list_directory(std::string(kDirectory)).value_or(std::vector<std::string>())) {
    if (name.starts_with(own) && name != text(own, except))
      remove_if_unused(text(kDirectory, "/", name), {});
  }
}

SharedMemory::SharedMemory(SharedMemory&& other) noexcept
    : path_(std::exchange(other.path_, {})),
      membership_(std::move(other.membership_)),
      data_(std::exchange(other.data_, nullptr)),
      size_(other.size_),
      inode_(other.inode_) {}

SharedMemory::~SharedMemory() {
  leave();
  if (data_ != nullptr) ::munmap(data_, size_);
}

Result<UniqueFd> SharedMemory::open(bool as_user) const {
  UniqueFd fd = HARL_TRY(open_file(path_, O_RDWR | O_NOFOLLOW | O_NONBLOCK));
  if (HARL_TRY(status_of(fd.get())).inode() != inode_) return fail(ESTALE);
  if (as_user) HARL_TRY(lock_byte(fd.get(), F_RDLCK, kUsersByte, true, path_));
  return fd;
}

bool SharedMemory::reserve(std::size_t offset, std::size_t length) const {
  const Result<UniqueFd> fd = open();
  return fd && offset + length <= file_size_limit() &&
         ::fallocate(fd->get(), 0, static_cast<off_t>(offset), static_cast<off_t>(length)) == 0;
}

void SharedMemory::leave(FunctionRef<bool()> needed) {
  membership_ = LockKeeper();
  if (!path_.empty()) remove_if_unused(path_, needed);
  path_.clear();
}

void RobustMutex::initialise() {
  pthread_mutexattr_t attributes;
  ::pthread_mutexattr_init(&attributes);
  ::pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
  ::pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
  ::pthread_mutex_init(&mutex_, &attributes);
  ::pthread_mutexattr_destroy(&attributes);
}

bool RobustMutex::acquired(int outcome) {
  if (outcome == EOWNERDEAD) ::pthread_mutex_consistent(&mutex_);
  return outcome == 0 || outcome == EOWNERDEAD;
}

void RobustMutex::lock() { acquired(::pthread_mutex_lock(&mutex_)); }

bool RobustMutex::try_lock() { return acquired(::pthread_mutex_trylock(&mutex_)); }

bool RobustMutex::try_lock_for(time_t seconds) {
  timespec until{};
  ::clock_gettime(CLOCK_REALTIME, &until);
  until.tv_sec += seconds;
  return acquired(::pthread_mutex_timedlock(&mutex_, &until));
}

}  // namespace harl
