#include "runtime/buffer/frames.hpp"

#include <mutex>

#include "runtime/base/clock.hpp"
#include "runtime/base/futex.hpp"
#include "runtime/base/log.hpp"

namespace harl {
namespace {

// Data that was loaded for someone is kept this long, or a small buffer would evict what it has
// just read ahead. A reader also waits no longer for a loader, which may have been stopped.
constexpr std::uint64_t kPatience = 4 * kSecond;

constinit std::atomic<std::uint64_t> cap = 0;

}  // namespace

void Frames::configure(std::uint64_t bytes) { cap.store(std::min(bytes, 1024 * kGiB)); }

bool Frames::configured() { return cap.load() != 0; }

std::size_t Frames::data_offset(std::size_t count) {
  return (sizeof(Header) + count * sizeof(Frame) + kBlock - 1) / kBlock * kBlock;
}

std::size_t Frames::count_for(std::uint64_t bytes) {
  std::size_t count = bytes / kFrame;
  while (count > 0 && data_offset(count) + count * kFrame > bytes) --count;
  return count;
}

std::shared_ptr<Frames> Frames::join() {
  static constinit std::mutex mutex;
  static auto* const joined = new std::weak_ptr<Frames>;
  const std::lock_guard lock(mutex);
  if (auto frames = joined->lock()) return frames;
  const std::size_t count = count_for(cap.load());
  if (count == 0) return nullptr;
  const auto initialise = [](void* bytes) {
    auto& header = *static_cast<Header*>(bytes);
    header.mutex.initialise();
    for (RobustMutex& loader : header.loaders) loader.initialise();
  };
  Result<SharedMemory> memory = SharedMemory::join(
      text("buffer1-", count), data_offset(count) + count * kFrame, data_offset(count), initialise);
  if (!memory) {
    log::info(text("no buffer: ", describe(memory.error())));
    return nullptr;
  }
  auto frames = std::make_shared<Frames>(std::move(*memory));
  *joined = frames;
  return frames;
}

Frames::Frames(SharedMemory memory)
    : memory_(std::move(memory)),
      count_(count_for(memory_.size())),
      header_(*static_cast<Header*>(memory_.data())),
      frames_(reinterpret_cast<Frame*>(&header_ + 1), count_),
      data_(static_cast<char*>(memory_.data()) + data_offset(count_)) {}

std::uint32_t Frames::blocks_between(std::uint64_t begin, std::uint64_t end) {
  return (1U << (end + kBlock - 1) / kBlock) - (1U << begin / kBlock);
}

Frames::Frame* Frames::find(const Key& key) {
  const auto is_it = [&](const Frame& frame) {
    return frame.index.load(std::memory_order_relaxed) == key.index &&
           frame.file.load() == key.file;
  };
  std::atomic<std::uint32_t>& hint = header_.hints[(key.file + key.index) % header_.hints.size()];
  if (Frame& hinted = frames_[hint.load() % count_]; is_it(hinted)) return &hinted;
  const auto found = std::find_if(frames_.begin(), frames_.end(), is_it);
  if (found == frames_.end()) return nullptr;
  hint.store(static_cast<std::uint32_t>(found - frames_.begin()));
  return &*found;
}

Frames::Found Frames::read(const Key& key, std::uint64_t begin, std::uint64_t end,
                           FunctionRef<void(const char*)> copy) {
  const std::uint32_t wanted = blocks_between(begin, end);
  for (const std::uint64_t start = monotonic_ns();;) {
    std::unique_lock lock(header_.mutex);
    Frame* frame = find(key);
    if (frame == nullptr || frame->stamp.load() != key.stamp) return Found::no;
    const std::uint32_t loading = frame->loading.load();
    const std::uint32_t missing = wanted & ~frame->ready.load();
    if ((missing & ~loading) != 0) return Found::no;
    if (missing == 0) {
      const std::uint64_t generation = frame->generation.load();
      const bool doubtful = (frame->doubtful.load() & wanted) != 0;
      frame->used_ns.store(monotonic_ns());
      frame->unread.fetch_and(~(end % kBlock == 0 ? wanted : wanted & wanted >> 1));
      lock.unlock();
      copy(data_ + static_cast<std::size_t>(frame - frames_.data()) * kFrame);
      // A read-modify-write, so that the copy cannot be put off until after the check.
      if (frame->generation.fetch_add(0) != generation) return Found::no;
      return doubtful ? Found::doubtful : Found::yes;
    }
    const std::uint32_t loader = frame->loader.load();
    lock.unlock();
    constexpr timespec kLook = {0, 100'000'000};
    if (!futex_wait(frame->loading, loading, &kLook) &&
        (release_if_dead(loader) || monotonic_ns() - start > kPatience))
      return Found::no;
  }
}

void Frames::release(std::uint32_t loader) {
  const std::lock_guard lock(header_.mutex);
  for (Frame& frame : frames_) {
    if (frame.loading.load(std::memory_order_relaxed) == 0 || frame.loader.load() != loader)
      continue;
    frame.loading.store(0);
    futex_wake(&frame.loading);
  }
}

bool Frames::release_if_dead(std::uint32_t loader) {
  if (!header_.loaders.at(loader).try_lock()) return false;
  end_load(loader);
  return true;
}

std::optional<std::uint32_t> Frames::begin_load() {
  for (std::uint32_t loader = 0; loader < header_.loaders.size(); ++loader) {
    if (!header_.loaders[loader].try_lock()) continue;
    release(loader);  // what a killed holder of this place had claimed
    return loader;
  }
  return std::nullopt;
}

void Frames::end_load(std::uint32_t loader) {
  release(loader);
  header_.loaders[loader].unlock();
}

Frames::Frame* Frames::spare_frame() {
  const std::uint64_t now = monotonic_ns();
  Frame* oldest = nullptr;
  for (Frame& frame : frames_) {
    const std::uint64_t used = frame.used_ns.load(std::memory_order_relaxed);
    if (frame.loading.load() != 0 || (frame.unread.load() != 0 && now - used < kPatience)) continue;
    const auto index = static_cast<std::size_t>(&frame - frames_.data());
    // Frames come into use in order. Where /dev/shm has no more room, the buffer stays smaller.
    if (used == 0)
      return memory_.reserve(data_offset(count_) + index * kFrame, kFrame) ? &frame : oldest;
    if (oldest == nullptr || used < oldest->used_ns.load()) oldest = &frame;
  }
  return oldest;
}

std::optional<Frames::Claim> Frames::claim(std::uint32_t loader, const Key& key,
                                           std::uint64_t begin, std::uint64_t end) {
  const std::lock_guard lock(header_.mutex);
  std::uint32_t wanted = blocks_between(begin, end);
  Frame* frame = find(key);
  const bool current = frame != nullptr && frame->stamp.load() == key.stamp;
  if (current) wanted &= ~(frame->loading.load() | frame->ready.load());
  if (frame == nullptr) frame = spare_frame();
  if (frame == nullptr || (wanted != 0 && frame->loading.load() != 0)) return std::nullopt;
  if (!current) {
    frame->generation.fetch_add(1);
    frame->ready = frame->unread = frame->doubtful = 0;
    frame->file.store(key.file);
    frame->index.store(key.index);
    frame->stamp.store(key.stamp);
  }
  frame->used_ns.store(monotonic_ns());
  if (wanted != 0) {
    frame->loader.store(loader);
    frame->loading.store(wanted);
    frame->unread.fetch_or(wanted);
  }
  const auto index = static_cast<std::size_t>(frame - frames_.data());
  return Claim{index, wanted, data_ + index * kFrame};
}

void Frames::publish(std::size_t index, std::uint32_t blocks, bool loaded, bool doubtful) {
  Frame& frame = frames_[index];
  {
    const std::lock_guard lock(header_.mutex);
    if (doubtful) frame.doubtful.fetch_or(blocks);
    if (loaded)
      frame.ready.fetch_or(blocks);
    else
      frame.unread.fetch_and(~blocks);
    frame.used_ns.store(monotonic_ns());
    frame.loading.fetch_and(~blocks);
  }
  futex_wake(&frame.loading);
}

}  // namespace harl
