// What is to become of a file that is being opened, and who has the right to place it.
#pragma once

#include <fcntl.h>

#include "runtime/base/clock.hpp"
#include "runtime/file/placed_file.hpp"
#include "runtime/mover/gate.hpp"
#include "runtime/session/session.hpp"

namespace harl::shim {

// Once it is set, every file that this process opens is made plain.
inline constinit std::atomic<bool> all_plain = false;
inline constinit std::atomic<Route> all_plain_route = Route::io_uring;  // the reason

inline bool writes(int flags) { return (flags & O_ACCMODE) != O_RDONLY; }

// One file on its way to being open.
struct Opening {
  std::string path;
  bool managed = false;
  session::Decision decision;
  bool just_made = false;
  bool passed_gate = false;
  bool has_copy = false;                  // which proves that it is a sound plain file
  bool checks_late = false;               // see late_check.hpp
  std::optional<Gate> alone;              // only its holder may place the file
  std::shared_ptr<PlacedFile> truncated;  // held, so that the process stays its writer

  // Short of memory, the library leaves plain files alone.
  Opening(std::string canonical, int flags, bool ask = true);

  // If a guess at its path shows that it stays plain and has no copy. Asking the kernel would cost
  // as much as opening it. Should the guess be wrong, a lease still keeps the file from being
  // placed while it is open. A large file is worth the cost, unless the run neither traces it nor
  // places any.
  static std::optional<Opening> by_guess(int directory, const char* name, int flags,
                                         std::uint64_t size);

  // Moves a file's data. That happens once, and so is not part of the time that is measured.
  template <class Move>
  void unmeasured(Move move) {
    const std::uint64_t start = monotonic_ns();
    move();
    decision.waited_ns += monotonic_ns() - start;
  }

  // Whether the library has placed the file by its own choice, and now takes that back.
  [[nodiscard]] bool takes_back(PlacedFile& file, session::Decision::Return occasion) const;

  // Either wins the right to place the file, or waits for whoever has it.
  void pass_gate();

  // Says why the file stays plain. The program goes on either way.
  void note(const Error& error) const;
};

}  // namespace harl::shim
