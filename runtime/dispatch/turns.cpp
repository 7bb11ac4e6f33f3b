#include "runtime/dispatch/turns.hpp"

#include <unistd.h>

#include <mutex>
#include <span>

#include "runtime/base/clock.hpp"

namespace harl {
namespace {

constexpr time_t kPatienceSeconds = 4;
constexpr int kMostDeferrals = 16;    // the one deferred to may have been killed
constexpr double kFastestDisk = 0.4;  // bytes a nanosecond
constexpr int kFreeTransfers = 256;   // before a fast device is measured again
// Processor time that no write needs, beyond a nanosecond for each byte.
constexpr std::uint64_t kSpinNanoseconds = 500'000;
constexpr int kQueuedWrites = 4096;  // before the file is tried without again

}  // namespace

struct Turns::Place {
  RobustMutex mutex;
  std::atomic<int> free_transfers;
  std::atomic<std::uint64_t> last_end;
  std::array<std::atomic<std::uint64_t>, 9> waiting;  // starts, by hash; only hints

  // For writes, places go by file and not by device.
  RobustMutex writer;
  std::atomic<std::uint64_t> contended_file;
  std::atomic<int> queued_writes;
};

std::shared_ptr<Turns> Turns::join() {
  static constinit std::mutex mutex;
  static auto* const joined = new std::weak_ptr<Turns>;
  const std::lock_guard lock(mutex);
  if (auto turns = joined->lock()) return turns;
  constexpr std::size_t kSize = kPlaces * sizeof(Place);
  Result<SharedMemory> memory = SharedMemory::join("turns2", kSize, kSize, [](void* bytes) {
    for (Place& place : std::span(static_cast<Place*>(bytes), kPlaces)) {
      place.mutex.initialise();
      place.writer.initialise();
    }
  });
  if (!memory) return nullptr;
  auto turns = std::make_shared<Turns>(std::move(*memory));
  *joined = turns;
  return turns;
}

Turns::Turn::Turn(Turns* turns, std::size_t index, std::size_t bytes, std::uint64_t start)
    : bytes_(bytes) {
  if (turns == nullptr) return;
  Place& place = static_cast<Place*>(turns->memory_.data())[index];
  if (place.free_transfers.load() > 0) {
    place.free_transfers.fetch_sub(1);
    return;
  }
  const auto hint_for = [&](std::uint64_t at) -> auto& {
    return place.waiting[at % place.waiting.size()];
  };
  hint_for(start).store(start);
  for (int deferred = 0; place.mutex.try_lock_for(kPatienceSeconds); ++deferred) {
    const std::uint64_t wanted = place.last_end.load();
    if (wanted == start || wanted == 0 || hint_for(wanted).load() != wanted ||
        deferred == kMostDeferrals) {
      place.last_end.store(start + bytes);
      held_ = &place;
      break;
    }
    place.mutex.unlock();
    ::usleep(100);
  }
  if (held_ == nullptr) place.free_transfers.store(kFreeTransfers);  // or each would wait as long
  hint_for(start).compare_exchange_strong(start, 0);
  start_ = monotonic_ns();
}

Turns::Turn::~Turn() {
  if (held_ == nullptr) return;
  if (static_cast<double>(bytes_) > kFastestDisk * static_cast<double>(monotonic_ns() - start_)) {
    held_->free_transfers.store(kFreeTransfers);
  }
  held_->mutex.unlock();
}

Turns::Write::Write(Turns* turns, std::uint64_t file, std::size_t bytes)
    : file_(file), bytes_(bytes) {
  if (turns == nullptr) return;
  place_ = static_cast<Place*>(turns->memory_.data()) + file % kPlaces;
  if (place_->contended_file.load() == file && place_->queued_writes.load() > 0) {
    place_->queued_writes.fetch_sub(1);
    queued_ = place_->writer.try_lock_for(kPatienceSeconds);
    if (!queued_) place_->queued_writes.store(0);  // or each would wait as long
  }
  if (!queued_) start_ = clock_ns(CLOCK_THREAD_CPUTIME_ID);
}

Turns::Write::~Write() {
  if (queued_) {
    place_->writer.unlock();
  } else if (place_ != nullptr &&
             clock_ns(CLOCK_THREAD_CPUTIME_ID) - start_ > kSpinNanoseconds + bytes_) {
    place_->contended_file.store(file_);
    place_->queued_writes.store(kQueuedWrites);
  }
}

}  // namespace harl
