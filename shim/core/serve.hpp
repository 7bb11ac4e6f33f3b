// The one path of every read and write.
#pragma once

#include <unistd.h>

#include "runtime/base/clock.hpp"
#include "runtime/mover/mover.hpp"
#include "shim/core/descriptors.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/small_file.hpp"

namespace harl::shim {

// Tells the planner of a traced file that has just been given the first bytes of a program.
inline void trace_program(Description& description, int fd, off_t offset, ssize_t count,
                          std::string_view bytes) {
  if (offset > 0 || !starts_as_program(bytes)) return;
  if (offset == 0 || REAL(lseek)(fd, 0, SEEK_CUR) == count)
    description.observer.record(Route::executed);
}

// Inlined, since each return after a system call is mispredicted.
template <class Real>
[[gnu::always_inline]] inline ssize_t serve(Description& description, const Call& call, Real real) {
  const Observer::Began began = description.observer.before(call.direction);
  Served<ssize_t> count;
  if (description.small && call.direction == Direction::write && !description.placed())
    before_small_write(description, call);
  if (description.placed())
    count = description.transfer(call);
  else if (description.copied && call.direction == Direction::read)
    count = description.copied->read(call, description.flags());
  if (!count && description.small) {
    const std::uint64_t start = monotonic_ns();
    count = real();
    description.small->gauge->note(start, static_cast<std::uint64_t>(std::max<ssize_t>(*count, 0)));
  }
  if (!count) count = real();
  description.observer.after(began, call.fd, call.direction, call.offset, *count);
  if (description.observer.traces_calls() && call.direction == Direction::write && *count > 0) {
    trace_program(description, call.fd, call.offset, *count,
                  {static_cast<const char*>(call.vectors->iov_base),
                   std::min(call.vectors->iov_len, static_cast<std::size_t>(*count))});
  }
  return *count;
}

// Whether reads and writes on the descriptor are certain to be none of the library's business.
inline bool is_left_alone(int fd) {
  const detail::Entry* entry = detail::entry(fd);
  return (entry == nullptr || entry->load(std::memory_order_acquire) == nullptr) &&
         !late_check::is_due(fd) && !sampling::is_unseen(fd) && !has_borrowed_placed_files &&
         current_role.load(std::memory_order_acquire) != Role::unstarted;
}

// The same for this one write.
inline bool writes_unseen(int fd, std::size_t bytes, off_t offset = Call::kAtPosition) {
  return !has_borrowed_placed_files && sampling::stays_unseen(fd, bytes, offset);
}

template <class Real>
[[gnu::always_inline]] inline ssize_t serve(const Call& call, Real real) {
  if (late_check::is_due(call.fd) && call.direction == Direction::read && role() != Role::off) {
    const Ref unchecked = lookup(call.fd);
    const ssize_t count = unchecked ? serve(*unchecked, call, real) : real();
    if (late_check::accepts(call, count)) return count;
  }
  const Ref description =
      call.direction == Direction::write ? find_for_write(call.fd) : find(call.fd);
  return description ? serve(*description, call, real) : real();
}

}  // namespace harl::shim
