// The buffer that the processes of a node share: frames of file data, replaced by LRU.
#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <optional>

#include "runtime/base/function_ref.hpp"
#include "runtime/base/shared_memory.hpp"
#include "runtime/base/text.hpp"

namespace harl {

// Any process may be killed at any point. Readers hold nothing: they check afterwards that the
// frame was not reused. A loader holds a robust mutex, by which others see that it has died.
class Frames {
 public:
  static constexpr std::uint64_t kFrame = kMiB;  // one section of a segment
  static constexpr std::uint64_t kBlock = 64 * kKiB;

  // One section of one file, as it is now.
  struct Key {
    std::uint64_t file;
    std::uint64_t section;
    std::uint64_t stamp;  // moves whenever the section may have changed
  };

  // Blocks of a frame that a loader has undertaken to fill.
  struct Claim {
    std::size_t frame;
    std::uint32_t blocks;
    char* data;
  };

  enum class Found : std::uint8_t { no, yes, doubtful };

  // The cap on the whole buffer for this process's workspace; 0, the default, means none.
  static void configure(std::uint64_t bytes);

  static bool configured();

  // Null if there is no buffer. It goes when the last holder on the node lets go.
  static std::shared_ptr<Frames> join();

  explicit Frames(SharedMemory memory);
  [[nodiscard]] std::size_t count() const { return count_; }

  // Calls copy(frame's data) once the bytes from `begin` to `end` of the section are there, if
  // they are or are on their way. What it copied counts only if the answer is not `no`.
  Found read(const Key& key, std::uint64_t begin, std::uint64_t end,
             FunctionRef<void(const char*)> copy);

  // A loader's place, held by the calling thread until end_load(). Nothing if all are taken.
  std::optional<std::uint32_t> begin_load();
  void end_load(std::uint32_t loader);

  // Those of the blocks that are missing. Nothing if the frame is busy, or if none can be spared.
  std::optional<Claim> claim(std::uint32_t loader, const Key& key, std::uint64_t begin,
                             std::uint64_t end);

  // `doubtful`: some zeros stand for bytes beyond the end of a backing file.
  void publish(std::size_t frame, std::uint32_t blocks, bool loaded, bool doubtful);

  static std::uint32_t blocks_between(std::uint64_t begin, std::uint64_t end);

 private:
  struct Frame {
    std::atomic<std::uint64_t> file, section, stamp;
    std::atomic<std::uint64_t> generation;  // rises before the data is overwritten
    std::atomic<std::uint64_t> used_ns;     // 0 until its memory has been allocated
    std::atomic<std::uint32_t> ready, loading, unread, doubtful;  // by block
    std::atomic<std::uint32_t> loader;
  };
  struct Header {
    RobustMutex mutex;
    std::array<RobustMutex, 256> loaders;
    std::array<std::atomic<std::uint32_t>, 4096> hints;  // where a key was last seen
  };

  static std::size_t count_for(std::uint64_t bytes);
  static std::size_t data_offset(std::size_t count);
  Frame* find(const Key& key);
  Frame* spare_frame();
  void release(std::uint32_t loader);
  bool release_if_dead(std::uint32_t loader);

  SharedMemory memory_;
  std::size_t count_;
  Header& header_;
  std::span<Frame> frames_;
  char* data_;
};

}  // namespace harl
