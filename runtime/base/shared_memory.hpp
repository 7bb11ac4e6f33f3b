// Memory that one user's processes on one node share, and that goes with the last of them.
#pragma once

#include <pthread.h>

#include "runtime/base/files.hpp"
#include "runtime/base/function_ref.hpp"

namespace harl {

class SharedMemory {
 public:
  // Maps the object called `name`. The first user calls `initialise` on its zeroed bytes while the
  // others wait. The first `reserved` bytes are allocated at once; see reserve() for the rest.
  // The last user leaves it behind if it is still `needed`.
  using Needed = bool (*)(const void* bytes);
  static Result<SharedMemory> join(std::string_view name, std::size_t size, std::size_t reserved,
                                   FunctionRef<void(void*)> initialise, Needed needed = nullptr);

  static bool exists(std::string_view name);
  // Whether any of its users is alive.
  static bool has_users(std::string_view name);

  // Shared with forked children alone.
  static Result<SharedMemory> anonymous(std::size_t size);

  // Removes this user's objects whose users were all killed, unless needed(bytes). Returns how
  // many.
  static std::size_t sweep(FunctionRef<bool(std::string_view)> needed);

  SharedMemory(SharedMemory&& other) noexcept;
  SharedMemory& operator=(SharedMemory&&) = delete;
  ~SharedMemory();

  [[nodiscard]] void* data() const { return data_; }
  [[nodiscard]] std::size_t size() const { return size_; }

  // Allocates more of it. Touching memory that /dev/shm has no room for would be SIGBUS.
  [[nodiscard]] bool reserve(std::size_t offset, std::size_t length) const;

  // Stops counting as a user. The memory stays mapped for threads that are still at work.
  void leave();
  void leave_needless() {
    needed_ = nullptr;
    leave();
  }

 private:
  SharedMemory() = default;

  std::string path_;
  Anchor membership_;
  void* data_ = nullptr;
  std::size_t size_ = 0;
  Needed needed_ = nullptr;
};

// A mutex in shared memory that the death of its holder releases.
class RobustMutex {
 public:
  void initialise();
  void lock();
  bool try_lock();
  bool try_lock_for(time_t seconds);
  void unlock() { ::pthread_mutex_unlock(&mutex_); }

 private:
  bool acquired(int outcome);
  pthread_mutex_t mutex_;
};

}  // namespace harl
