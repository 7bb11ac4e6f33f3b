// Asks the kernel about memory that the program has named. A call with a bad address must give
// EFAULT, where looking at it here would end the program. All of these keep errno.
#pragma once

#include <cstddef>
#include <cstdint>

namespace harl {

// How many of the bytes come before the first that cannot be read, or written. Before Linux 5.14, a
// long range counts as readable if both its ends are.
std::size_t readable_bytes(const void* address, std::size_t bytes);
std::size_t writable_bytes(void* address, std::size_t bytes);

inline bool is_readable(const void* address, std::size_t bytes) {
  return readable_bytes(address, bytes) == bytes;
}
inline bool is_writable(void* address, std::size_t bytes) {
  return writable_bytes(address, bytes) == bytes;
}

// Up to and including its zero byte.
bool is_readable_text(const char* text);

// The same for a list that ends with a null pointer, such as an environment. It may itself be null.
bool are_readable_texts(char* const* texts);

// Checks many ranges, with one question for each run of neighbours.
class AddressCheck {
 public:
  enum class Need : bool { readable, writable };
  explicit AddressCheck(Need need) : need_(need) {}

  void add(void* address, std::size_t bytes);
  // Whether all that were added have what they need.
  bool passes();

 private:
  Need need_;
  bool passed_ = true;
  std::uintptr_t begin_ = 0;  // with end_, the run that has not been asked about yet
  std::uintptr_t end_ = 0;
};

}  // namespace harl
