// Finds the files to place among a thread's new ones, at little cost to the others.
#pragma once

#include <ctime>

#include "runtime/workspace/screen.hpp"

namespace harl::shim {

// One for each thread.
class Screening {
 public:
  // Takes the session's screen, right after a decision. Needs a Section.
  void renew();

  // For the name of a new file, whose address the kernel has accepted. Also true once the rules are
  // due to be read again. Needs no Section, and keeps errno.
  bool may_be_placed(int directory, const char* path);

 private:
  Screen::Passing passing_beside(int directory, std::string_view path);

  const Screen* screen_ = nullptr;
  time_t second_ = 0;  // of the last renewal
  // A hash of how the last file's directory was named, with the screen's answer for it in the
  // lowest bits. It is one word because a signal handler may make a file too.
  std::uint64_t last_directory_ = 0;
};

}  // namespace harl::shim
