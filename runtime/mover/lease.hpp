#pragma once

#include "runtime/base/result.hpp"

namespace harl {

// Proof that no other descriptor or mapping on this node has a plain file open, with or without
// the library. Whoever had would go on using the file after its data had left.
class Lease {
 public:
  // EBUSY if someone has. Where the file system has no leases, looks through /proc instead, unless
  // the file is `new_file`, which no one can have had open for long.
  static Result<Lease> take(int fd, bool new_file);

  Lease(Lease&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Lease& operator=(Lease&&) = delete;
  ~Lease();

  // EBUSY if someone has begun to open the file since.
  [[nodiscard]] Status check() const;

 private:
  explicit Lease(int fd) : fd_(fd) {}
  int fd_;
};

}  // namespace harl
