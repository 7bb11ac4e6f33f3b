#pragma once

#include "runtime/store/placed_file.hpp"

namespace harl {

// Brackets an unlink, or a rename over a file, so that a placed file's data goes with its last
// name, once no one has it open.
class Removal {
 public:
  // `fd` is an O_PATH descriptor on what is about to lose a name.
  explicit Removal(UniqueFd fd);

  // After the call, whether or not it succeeded.
  void finish();

 private:
  UniqueFd fd_;
  std::shared_ptr<PlacedFile> file_;
};

}  // namespace harl
