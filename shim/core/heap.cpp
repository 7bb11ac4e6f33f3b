// The library's own heap. A wrapper may run inside malloc's start-up, or in a signal handler that
// has interrupted malloc, so it cannot call malloc. This heap is entered only within a Section.
#include <sys/mman.h>

#include <bit>
#include <cstdlib>
#include <mutex>
#include <new>

#include "runtime/base/memory.hpp"
#include "runtime/base/text.hpp"
#include "shim/core/libc.hpp"

namespace {

constexpr std::size_t kLargestClass = 256 * harl::kKiB;
constexpr std::size_t kSlab = harl::kMiB;
constexpr std::size_t kMapped = std::size_t{1} << 63;  // in the size of a block of its own mapping

struct Header {
  char* block;
  std::size_t size;  // of the block
};

constinit std::mutex heap_mutex;
constinit std::array<char*, 64> free_blocks = {};  // by power of two; each holds the next's address
constinit char* slab = nullptr;
constinit std::size_t slab_left = 0;

// For when the system refuses memory. The library then starts nothing new (see has_memory_for), and
// this lets it finish what it has begun. It costs no memory until it is used.
constexpr std::size_t kReserve = 6 * harl::kMiB;
constinit char* reserve = nullptr;
constinit std::size_t reserve_used = 0;

char* map(std::size_t size, int flags = 0) {
  const int saved = errno;
  void* memory =
      REAL(mmap)(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | flags, -1, 0);
  errno = saved;
  return memory == MAP_FAILED ? nullptr : static_cast<char*>(memory);
}

char*& free_list(std::size_t size) {
  return free_blocks[static_cast<std::size_t>(std::countr_zero(size))];
}

// `size` is a power of two.
char* take_block(std::size_t size) {
  const std::lock_guard lock(heap_mutex);
  if (char*& head = free_list(size); head != nullptr) {
    return std::exchange(head, *reinterpret_cast<char**>(head));
  }
  if (char* fresh = slab_left < size && size <= kLargestClass ? map(kSlab) : nullptr) {
    slab = fresh;
    slab_left = kSlab;
    if (reserve == nullptr) reserve = map(kReserve, MAP_NORESERVE);
  }
  if (slab_left >= size) {
    slab_left -= size;
    return std::exchange(slab, slab + size);
  }
  harl::heap_is_short.store(true);
  if (reserve == nullptr || kReserve - reserve_used < size) throw std::bad_alloc();
  return &reserve[std::exchange(reserve_used, reserve_used + size)];
}

void* allocate(std::size_t bytes, std::size_t alignment) {
  alignment = std::max(alignment, sizeof(Header));
  if (bytes > PTRDIFF_MAX / 2) throw std::bad_alloc();
  const std::size_t needed = bytes + alignment;
  char* const mapped = needed > kLargestClass ? map(needed) : nullptr;
  const std::size_t size = mapped != nullptr ? needed | kMapped : std::bit_ceil(needed);
  char* const block = mapped != nullptr ? mapped : take_block(size);
  char* data = block + alignment - reinterpret_cast<std::uintptr_t>(block) % alignment;
  reinterpret_cast<Header*>(data)[-1] = {block, size};
  return data;
}

void release(void* data) {
  if (data == nullptr) return;
  const Header header = static_cast<Header*>(data)[-1];
  if ((header.size & kMapped) != 0) {
    ::munmap(header.block, header.size & ~kMapped);
    return;
  }
  const std::lock_guard lock(heap_mutex);
  *reinterpret_cast<char**>(header.block) = std::exchange(free_list(header.size), header.block);
}

}  // namespace

// The other forms in the statically linked C++ library call these.
void* operator new(std::size_t bytes) { return allocate(bytes, 0); }
void* operator new(std::size_t bytes, std::align_val_t alignment) {
  return allocate(bytes, static_cast<std::size_t>(alignment));
}
void operator delete(void* data) noexcept { release(data); }
void operator delete(void* data, std::size_t /*bytes*/) noexcept { release(data); }
void operator delete(void* data, std::align_val_t /*alignment*/) noexcept { release(data); }
