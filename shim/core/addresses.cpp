#include "shim/core/addresses.hpp"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>

#include "shim/core/libc.hpp"

namespace harl::shim {
namespace {

constexpr int kPopulateWrite = 23;  // MADV_POPULATE_WRITE, from Linux 5.14

std::uintptr_t page_size() { return static_cast<std::uintptr_t>(::getpagesize()); }

// Whether probe(word) gives no EFAULT for the first word of each page.
template <class Probe>
bool holds_for_pages(const void* address, std::size_t bytes, Probe probe) {
  const int saved = errno;
  const auto start = reinterpret_cast<std::uintptr_t>(address);
  bool holds = start + bytes >= start;
  for (std::uintptr_t at = start - start % page_size(); holds && at < start + bytes;
       at += page_size())
    holds = probe(at) >= 0 || errno != EFAULT;
  errno = saved;
  return holds;
}

}  // namespace

// A requeue of no waiters only compares the word.
bool is_readable(const void* address, std::size_t bytes) {
  return holds_for_pages(address, bytes, [](std::uintptr_t word) {
    return REAL(syscall)(SYS_futex, word, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0L, word, 0);
  });
}

// One call answers for all pages. An older kernel is asked to add 0 to a word in each.
bool is_writable(void* address, std::size_t bytes) {
  const int saved = errno;
  const std::size_t into_page = reinterpret_cast<std::uintptr_t>(address) % page_size();
  const bool populated =
      ::madvise(static_cast<char*>(address) - into_page, into_page + bytes, kPopulateWrite) == 0;
  errno = saved;
  return populated || holds_for_pages(address, bytes, [](std::uintptr_t word) {
           constexpr int kAddNothing = FUTEX_OP_ADD << 28 | FUTEX_OP_CMP_EQ << 24 | 0x7ff;
           std::uint32_t unused = 0;
           return REAL(syscall)(SYS_futex, &unused, FUTEX_WAKE_OP_PRIVATE, 0, 0L, word,
                                kAddNothing);
         });
}

}  // namespace harl::shim
