// The descriptor table: which of the program's descriptors the library traces or serves.
#pragma once

#include "runtime/base/count.hpp"
#include "shim/core/description.hpp"
#include "shim/core/late_check.hpp"
#include "shim/core/lifetime.hpp"
#include "shim/core/sampling.hpp"

namespace harl::shim {

// A counted reference to a Description. Finding and dropping one takes no lock.
class Ref {
 public:
  // A cell is reused but never freed, so a racing look-up may always touch its count.
  struct Cell {
    std::atomic<int> count = 0;
    std::optional<Description> description;
    Cell* next_free = nullptr;
  };

  Ref() = default;
  explicit Ref(Cell* counted) : cell_(counted) {}
  Ref(const Ref& other) : cell_(other.cell_) {
    if (cell_ != nullptr) cell_->count.fetch_add(1);
  }
  Ref(Ref&& other) noexcept : cell_(other.release()) {}
  Ref& operator=(Ref other) noexcept {
    std::swap(cell_, other.cell_);
    return *this;
  }
  ~Ref() {
    if (cell_ != nullptr && count_down(cell_->count)) recycle(cell_);
  }

  static Ref make(std::string path, int flags);

  explicit operator bool() const { return cell_ != nullptr; }
  Description* operator->() const { return &*cell_->description; }
  Description& operator*() const { return *cell_->description; }
  [[nodiscard]] int count() const { return cell_->count.load(); }
  Cell* release() { return std::exchange(cell_, nullptr); }

 private:
  static void recycle(Cell* cell);
  Cell* cell_ = nullptr;
};

namespace detail {
inline constexpr unsigned kPageEntries = 4096;
using Entry = std::atomic<Ref::Cell*>;
inline constinit std::array<std::atomic<Entry*>, 4096> pages = {};

inline Entry* entry(int fd) {
  const unsigned page = static_cast<unsigned>(fd) / kPageEntries;
  Entry* entries = page < pages.size() ? pages[page].load(std::memory_order_acquire) : nullptr;
  return entries == nullptr ? nullptr : entries + static_cast<unsigned>(fd) % kPageEntries;
}
}  // namespace detail

// Also within a Section.
inline Ref lookup(int fd) {
  detail::Entry* entry = detail::entry(fd);
  while (Ref::Cell* cell = entry == nullptr ? nullptr : entry->load(std::memory_order_acquire)) {
    const int count = cell->count.load(std::memory_order_relaxed);
    if (count == 0 || !count_up_from(cell->count, count)) continue;
    Ref found(cell);
    if (entry->load(std::memory_order_acquire) == cell) return found;
  }
  return {};
}

// Set in a child of vfork whose parent has a placed file open. The table says nothing of the
// child's descriptors, so each that it uses is looked at. See borrowing.hpp.
[[gnu::tls_model("initial-exec")]] inline constinit thread_local bool has_borrowed_placed_files;
void restore_borrowed_descriptor(int fd);

// For a write: empty if the call is none of the library's business.
inline Ref find_for_write(int fd) {
  if (has_borrowed_placed_files) [[unlikely]]
    restore_borrowed_descriptor(fd);
  if (role() == Role::off) return {};
  if (late_check::is_due(fd)) late_check::settle(fd);
  if (sampling::is_unseen(fd)) sampling::look_now(fd);
  return lookup(fd);
}

// The same for any other wrapper.
inline Ref find(int fd) {
  Ref found = find_for_write(fd);
  if (found) found->append_position.tell_kernel(fd);
  return found;
}

// The same for a call that can neither reach the file's bytes nor pass the descriptor on.
inline Ref peek(int fd) { return role() == Role::off ? Ref() : lookup(fd); }

// Puts `description`, which may be empty, at `fd`, and returns what was there.
Ref install(int fd, Ref description);

// The lowest tracked descriptor from `fd` up, or -1.
int next_tracked(int fd);

// All of the process's, tracked or not. Those with O_PATH may be missing, unless there is a high
// descriptor. These two need a Section.
inline constexpr int kFirstHighDescriptor = 256;
std::vector<int> open_descriptors();

// Whether the process may hold record locks on this file, which opening and closing it would drop.
bool close_would_drop_locks(const struct stat& file);

// Whether the table has ever held anything.
bool any_tracked();

// Serves a call on a placed file by act(file), and on any other by real().
template <class Act, class Real>
auto on_placed(int fd, Act act, Real real) -> decltype(real()) {
  const Ref description = find(fd);  // held throughout, so that a small file does not move out
  if (const auto served = description ? description->with_file(fd, act) : std::nullopt) {
    return static_cast<decltype(real())>(*served);
  }
  return real();
}

}  // namespace harl::shim
