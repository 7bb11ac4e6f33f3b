// Where the processes of a node do better to take turns than to leave it to the file system.
#pragma once

#include <array>
#include <atomic>
#include <memory>

#include "runtime/base/id.hpp"
#include "runtime/base/shared_memory.hpp"

namespace harl {

class Turns {
  struct Place;

 public:
  // Where FUSE and NFS cut.
  static constexpr std::size_t kLarge = 1 << 20;

  // A file system may cut a large transfer into pieces, and other processes' pieces then get in
  // between and cost a seek each.
  //
  // Waits for the disk's turn, and holds it for a transfer of `bytes`. It goes ahead without
  // one on a device that has proved faster than any single disk, such as an array or a cache,
  // and after a few seconds, for the holder may have been stopped.
  class Turn {
   public:
    // `start` names where the transfer begins, such that `start + bytes` names where it ends. One
    // that continues the last goes first, since it needs no seek.
    Turn(Turns* turns, std::size_t index, std::size_t bytes, std::uint64_t start);
    ~Turn();
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;

    // Its time then says nothing of the device.
    void cut_short() { bytes_ = 0; }

   private:
    Place* held_ = nullptr;
    std::size_t bytes_;
    std::uint64_t start_ = 0;
  };

  // FUSE holds a file's lock for the whole of a write. Once many wait for it, they spin in the
  // kernel, and take the cores from the holder and from the file system's server. A file on which a
  // write has been seen to spin has its next writes wait here instead, asleep.
  class Write {
   public:
    Write(Turns* turns, std::uint64_t file, std::size_t bytes);
    ~Write();
    Write(const Write&) = delete;
    Write& operator=(const Write&) = delete;

    [[nodiscard]] bool is_queued() const { return queued_; }

   private:
    Place* place_ = nullptr;
    std::uint64_t file_;
    std::size_t bytes_;
    bool queued_ = false;
    std::uint64_t start_ = 0;  // of the thread's processor time
  };

  // Null without shared memory. It goes when the last holder on the node lets go.
  static std::shared_ptr<Turns> join();

  static std::size_t index_of(const Id& device) { return device.low % kPlaces; }

  explicit Turns(SharedMemory memory) : memory_(std::move(memory)) {}

 private:
  static constexpr std::size_t kPlaces = 509;
  SharedMemory memory_;
};

}  // namespace harl
