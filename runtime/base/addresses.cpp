#include "runtime/base/addresses.hpp"

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>

namespace harl {
namespace {

// MADV_POPULATE_READ and MADV_POPULATE_WRITE, from Linux 5.14. One call answers for all pages.
constexpr int kPopulateRead = 22;
constexpr int kPopulateWrite = 23;

std::uintptr_t page_start(std::uintptr_t address) {
  return address & ~(static_cast<std::uintptr_t>(::getpagesize()) - 1);
}

std::uintptr_t page_after(std::uintptr_t address) {
  return page_start(address) + static_cast<std::uintptr_t>(::getpagesize());
}

bool populate(std::uintptr_t start, std::size_t bytes, int advice) {
  const std::uintptr_t page = page_start(start);
  return ::madvise(reinterpret_cast<void*>(page), start - page + bytes, advice) == 0;
}

// The kernel checks the advice even for no bytes.
bool kernel_populates() {
  static constinit std::atomic<int> known = -1;
  if (known.load() < 0) known.store(populate(0, 0, kPopulateRead) ? 1 : 0);
  return known.load() == 1;
}

// A requeue of no waiters only compares the word.
bool can_read_word(std::uintptr_t address) {
  const std::uintptr_t word = address & ~std::uintptr_t{3};
  return ::syscall(SYS_futex, word, FUTEX_CMP_REQUEUE_PRIVATE, 0, 0L, word, 0) >= 0 ||
         errno != EFAULT;
}

// Within one page, asking about a word is quicker. Older kernels are asked only about the ends.
bool can_read_range(std::uintptr_t start, std::size_t bytes) {
  const std::uintptr_t last = start + bytes - 1;
  if (page_start(start) == page_start(last)) return can_read_word(start);
  return kernel_populates() ? populate(start, bytes, kPopulateRead)
                            : can_read_word(start) && can_read_word(last);
}

// The kernel is asked to add 0 to the word.
bool can_write_word(std::uintptr_t address) {
  constexpr int kAddNothing = FUTEX_OP_ADD << 28 | FUTEX_OP_CMP_EQ << 24 | 0x7ff;
  std::uint32_t unused = 0;
  return ::syscall(SYS_futex, &unused, FUTEX_WAKE_OP_PRIVATE, 0, 0L, address & ~std::uintptr_t{3},
                   kAddNothing) >= 0 ||
         errno != EFAULT;
}

// Asks about one word in each page.
std::size_t count_by_pages(std::uintptr_t start, std::size_t bytes, bool (*can)(std::uintptr_t)) {
  std::uintptr_t at = start;
  while (at - start < bytes && can(at)) at = page_after(at);
  return std::min(at - start, bytes);
}

// Reads through memory, and asks about a page only when it comes from another.
class PageWalk {
 public:
  bool can_read(const void* address, std::size_t bytes) {
    const auto start = reinterpret_cast<std::uintptr_t>(address);
    const std::uintptr_t last = page_start(start + bytes - 1);
    if (page_start(start) == good_ && last == good_) return true;
    good_ = last;
    return is_readable(address, bytes);
  }

  bool can_read_text(const char* text) {
    for (; can_read(text, 1); ++text) {
      if (*text == '\0') return true;
    }
    return false;
  }

 private:
  std::uintptr_t good_ = 1;  // where no page starts
};

}  // namespace

std::size_t readable_bytes(const void* address, std::size_t bytes) {
  const int saved = errno;
  const auto start = reinterpret_cast<std::uintptr_t>(address);
  const bool all = bytes == 0 || (start + bytes > start && can_read_range(start, bytes));
  const std::size_t count = all ? bytes : count_by_pages(start, bytes, can_read_word);
  errno = saved;
  return count;
}

std::size_t writable_bytes(void* address, std::size_t bytes) {
  const int saved = errno;
  const auto start = reinterpret_cast<std::uintptr_t>(address);
  const bool all = start + bytes > start && populate(start, bytes, kPopulateWrite);
  const std::size_t count = all ? bytes : count_by_pages(start, bytes, can_write_word);
  errno = saved;
  return count;
}

bool is_readable_text(const char* text) { return PageWalk().can_read_text(text); }

bool are_readable_texts(char* const* texts) {
  PageWalk list;
  PageWalk contents;
  for (; texts != nullptr; ++texts) {
    if (!list.can_read(texts, sizeof *texts)) return false;
    if (*texts == nullptr) break;
    if (!contents.can_read_text(*texts)) return false;
  }
  return true;
}

void AddressCheck::add(void* address, std::size_t bytes) {
  const auto start = reinterpret_cast<std::uintptr_t>(address);
  if (start < begin_ || begin_ == end_ || page_start(start) > page_after(end_ - 1)) {
    passes();
    begin_ = end_ = start;
  }
  passed_ = passed_ && start + bytes >= start;
  end_ = std::max(end_, start + bytes);
}

bool AddressCheck::passes() {
  void* const run = reinterpret_cast<void*>(begin_);
  const std::size_t bytes = end_ - begin_;
  if (passed_ && bytes > 0)
    passed_ = need_ == Need::writable ? is_writable(run, bytes) : is_readable(run, bytes);
  begin_ = end_ = 0;
  return passed_;
}

}  // namespace harl
