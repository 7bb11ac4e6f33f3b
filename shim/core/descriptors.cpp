#include "shim/core/descriptors.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/select.h>

#include "runtime/file/reopen.hpp"

namespace harl::shim {
namespace {

constinit std::mutex mutex;
constinit Ref::Cell* free_cells = nullptr;
// Cells whose descriptions are yet to be destroyed, which takes a Section.
constinit std::atomic<Ref::Cell*> retired_cells = nullptr;
constinit std::atomic<int> highest = -1;
// Most programs use a few of its entries, and the rest then take no memory.
constinit std::array<detail::Entry, detail::kPageEntries> first_page = {};

// select() refuses a descriptor that is closed, unless it lies beyond the kernel's table.
bool table_ends_at(int fd) {
  fd_set only;
  FD_ZERO(&only);
  FD_SET(fd, &only);
  timeval none{};
  return ::fcntl(fd, F_GETFD) < 0 && ::select(fd + 1, &only, nullptr, nullptr, &none) == 0;
}

}  // namespace

Ref Ref::make(std::string path, int flags) {
  Cell* cell = nullptr;
  {
    const std::lock_guard lock(mutex);
    if (free_cells == nullptr) free_cells = retired_cells.exchange(nullptr);
    cell = free_cells == nullptr ? new Cell : std::exchange(free_cells, free_cells->next_free);
  }
  cell->description.emplace(std::move(path), flags);
  cell->count.store(1);
  return Ref(cell);
}

void Ref::recycle(Cell* cell) {
  if (cell->description && cell->description->is_only_observed()) {
    cell->next_free = retired_cells.load();
    while (!retired_cells.compare_exchange_weak(cell->next_free, cell)) continue;
    return;
  }
  const int saved = errno;
  const Section section;
  cell->description.reset();
  const std::lock_guard lock(mutex);
  cell->next_free = std::exchange(free_cells, cell);
  errno = saved;
}

Ref install(int fd, Ref description) {
  if (description && fd >= 0) {
    const Section section;
    const std::lock_guard lock(mutex);
    auto& page = detail::pages.at(static_cast<unsigned>(fd) / detail::kPageEntries);
    if (page.load() == nullptr)
      page.store(&page == detail::pages.data() ? first_page.data()
                                               : new detail::Entry[detail::kPageEntries]());
    highest.store(std::max(highest.load(), fd));
  }
  detail::Entry* entry = detail::entry(fd);
  Ref previous = entry == nullptr ? Ref() : Ref(entry->exchange(description.release()));
  late_check::forget(fd);
  sampling::forget(fd);
  return previous;
}

int next_tracked(int fd) {
  for (const int last = highest.load(); fd <= last; ++fd) {
    const detail::Entry* entry = detail::entry(fd);
    if (entry != nullptr && entry->load() != nullptr) return fd;
  }
  return -1;
}

std::vector<int> open_descriptors() {
  std::vector<int> fds;
  // A new process's first look into /proc takes far longer than these calls. The extra entry makes
  // poll() fail unless the limit on descriptors allows a high one.
  std::vector<pollfd> low(kFirstHighDescriptor + 1);
  for (std::size_t fd = 0; fd < low.size(); ++fd) low[fd].fd = static_cast<int>(fd);
  if (table_ends_at(kFirstHighDescriptor) && ::poll(low.data(), low.size(), 0) >= 0) {
    for (const pollfd& one : low) {
      if ((one.revents & POLLNVAL) == 0) fds.push_back(one.fd);
    }
    return fds;
  }
  const Result<std::vector<std::string>> names = list_directory("/proc/self/fd");
  if (!names) {
    for (int fd = 0; fd < 1024; ++fd) fds.push_back(fd);
    return fds;
  }
  for (const std::string& name : *names)
    fds.push_back(static_cast<int>(parse_number(name).value_or(0)));
  return fds;
}

bool close_would_drop_locks(const struct stat& file) {
  if (!record_locks_expected()) return false;
  const std::vector<int> fds = open_descriptors();
  return std::any_of(fds.begin(), fds.end(), [&](int fd) {
    struct stat status {};
    return ::fstat(fd, &status) == 0 && status.st_ino == file.st_ino &&
           status.st_dev == file.st_dev && (::fcntl(fd, F_GETFL) & O_PATH) == 0;
  });
}

bool any_tracked() { return highest.load() >= 0; }

}  // namespace harl::shim
