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

}  // namespace

struct Turns::Turn::Place {
  RobustMutex mutex;
  std::atomic<int> free_transfers;
  std::atomic<std::uint64_t> last_end;
  std::array<std::atomic<std::uint64_t>, 9> waiting;  // starts, by hash; only hints
};

std::shared_ptr<Turns> Turns::join() {
  static constinit std::mutex mutex;
  static auto* const joined = new std::weak_ptr<Turns>;
  const std::lock_guard lock(mutex);
  if (auto turns = joined->lock()) return turns;
  constexpr std::size_t kSize = kPlaces * sizeof(Turn::Place);
  Result<SharedMemory> memory = SharedMemory::join("turns1", kSize, kSize, [](void* bytes) {
    for (Turn::Place& place : std::span(static_cast<Turn::Place*>(bytes), kPlaces))
      place.mutex.initialise();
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

}  // namespace harl
