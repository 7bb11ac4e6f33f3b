#include "shim/core/descriptors.hpp"

namespace harl::shim {
namespace {

constinit std::mutex mutex;
constinit Ref::Cell* free_cells = nullptr;
constinit std::atomic<int> highest = -1;

}  // namespace

Ref Ref::make(std::string path, int flags) {
  Cell* cell = nullptr;
  {
    const std::lock_guard lock(mutex);
    cell = free_cells == nullptr ? new Cell : std::exchange(free_cells, free_cells->next_free);
  }
  cell->description.emplace(std::move(path), flags);
  cell->count.store(1);
  return Ref(cell);
}

void Ref::recycle(Cell* cell) {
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
    if (page.load() == nullptr) page.store(new detail::Entry[detail::kPageEntries]());
    highest.store(std::max(highest.load(), fd));
  }
  detail::Entry* entry = detail::entry(fd);
  return entry == nullptr ? Ref() : Ref(entry->exchange(description.release()));
}

int next_tracked(int fd) {
  for (const int last = highest.load(); fd <= last; ++fd) {
    const detail::Entry* entry = detail::entry(fd);
    if (entry != nullptr && entry->load() != nullptr) return fd;
  }
  return -1;
}

bool any_tracked() { return highest.load() >= 0; }

}  // namespace harl::shim
