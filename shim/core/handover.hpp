// Descriptors that pass from one program to the next.
#pragma once

#include <span>

#include "shim/core/by_path.hpp"

namespace harl::shim {

// Spans an exec or a spawn. If the new program will not have the library, the placed files that it
// inherits are restored. If it will, it gets proxy descriptors, which count as a user until
// that program has attached, so that no one frees or moves the file in between.
class Handover {
 public:
  enum class Search : bool { no, along_path };
  enum class Kind : bool { spawn, exec };

  // `promised` are descriptors that a spawn will duplicate, whatever their FD_CLOEXEC says.
  Handover(Kind kind, const Target& program, Search search, char* const* environment,
           std::span<const int> promised = {});
  ~Handover();
  Handover(const Handover&) = delete;
  Handover& operator=(const Handover&) = delete;

  // Not 0 if the program must not start.
  [[nodiscard]] int error() const { return error_; }

 private:
  int prepare(const Target& program, Search search, char* const* environment,
              std::span<const int> promised);
  static int prepare_in_borrower(const Target& program, Search search, char* const* environment,
                                 std::span<const int> promised);
  void keep(UniqueFd proxy);

  Kind kind_;
  int error_ = 0;
  std::vector<UniqueFd>* proxies_ = nullptr;  // made and freed inside a Section
};

// A copy of a proxy that survives exec, at a number that a spawn's file actions are unlikely to
// use.
UniqueFd copy_for_exec(const UniqueFd& proxy);

// At start-up: attaches to inherited placed files, and closes their proxies.
void adopt_inherited(bool managed);

}  // namespace harl::shim
