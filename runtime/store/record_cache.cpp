#include "runtime/store/record_cache.hpp"

#include <atomic>
#include <mutex>

#include "runtime/base/clock.hpp"

namespace harl {

Result<std::string> RecordCache::read(int fd, std::size_t length, std::string_view name) {
  const std::lock_guard lock(mutex_);
  const struct stat status = HARL_TRY(stat_of(fd, name));
  const auto size = static_cast<std::size_t>(status.st_size);
  const std::uint64_t changed = nanoseconds(status.st_ctim);
  if (changed_ns_ != 0 && changed == changed_ns_ && size == size_)
    return std::string(bytes_.data(), std::min(length, size_));

  const bool telling = size <= bytes_.size() && is_settled(status.st_ctim);
  std::string bytes(telling ? size : std::min(length, size), '\0');
  bytes.resize(HARL_TRY(read_at(fd, bytes, 0, name)));
  changed_ns_ = 0;
  std::atomic_signal_fence(std::memory_order_seq_cst);  // a kill must find these three in order
  if (telling) size_ = bytes.copy(bytes_.data(), bytes_.size());
  std::atomic_signal_fence(std::memory_order_seq_cst);
  if (telling) changed_ns_ = changed;
  bytes.resize(std::min(length, bytes.size()));
  return bytes;
}

void RecordCache::forget() {
  const std::lock_guard lock(mutex_);
  changed_ns_ = 0;
}

}  // namespace harl
