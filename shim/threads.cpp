// Starting and cancelling the program's threads.
#include <pthread.h>

#include <cstdint>

#include "runtime/base/text.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/unwinder.hpp"

using namespace harl::shim;

namespace {

// The wrappers run on the caller's stack, and a program that chose a small one has not allowed for
// them. Pages that are never touched cost nothing.
constexpr std::size_t kHeadroom = 128 * harl::kKiB;
constexpr std::size_t kAmpleStack = harl::kMiB;

// 0 for a stack that is ample, or that the program has allocated itself.
std::size_t stack_with_headroom(const pthread_attr_t* attributes) {
  void* lowest = nullptr;
  std::size_t size = 0;
  if (attributes == nullptr || ::pthread_attr_getstack(attributes, &lowest, &size) != 0) return 0;
  const bool is_given = reinterpret_cast<std::uintptr_t>(lowest) + size != 0;
  return is_given || size == 0 || size >= kAmpleStack ? 0 : size + kHeadroom;
}

}  // namespace

HARL_EXPORT int pthread_create(pthread_t* thread, const pthread_attr_t* attributes,
                               void* (*body)(void*), void* argument) noexcept {
  const std::size_t size = stack_with_headroom(attributes);
  if (size == 0) return REAL(pthread_create)(thread, attributes, body, argument);
  // glibc only reads what the copy shares with the original, so the copy is not destroyed.
  pthread_attr_t roomier = *attributes;
  ::pthread_attr_setstacksize(&roomier, size);
  return REAL(pthread_create)(thread, &roomier, body, argument);
}

// The thread could not find the unwinder itself while its canceller holds the loader's lock, as a
// library's destructor does.
HARL_EXPORT int pthread_cancel(pthread_t thread) {
  if (const int saved = errno; find_unwinder != nullptr) {
    find_unwinder();
    errno = saved;
  }
  return REAL(pthread_cancel)(thread);
}
