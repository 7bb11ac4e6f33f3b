#include "runtime/base/direct_calls.hpp"

#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "runtime/base/files.hpp"

namespace harl {

#ifdef __x86_64__

namespace {

constexpr int kPredictedReturns = 32;

[[gnu::noinline]] void call_in_a_chain(int calls) {
  if (calls > 0) call_in_a_chain(calls - 1);
  asm volatile("");  // or the compiler would make a loop of it
}

}  // namespace

void detail::refill_return_predictor() { call_in_a_chain(kPredictedReturns); }

void tune_direct_calls() {
  static constinit std::atomic<bool> is_tuned = false;
  if (is_tuned.exchange(true)) return;
  const std::string guard =
      read_generated("/sys/devices/system/cpu/vulnerabilities/spec_rstack_overflow").value_or("");
  detail::returns_are_spoilt.store(::strcasestr(guard.c_str(), "safe RET") != nullptr);
}

ssize_t direct_pwrite(int fd, const void* data, std::size_t bytes, off_t offset) {
  const long count = detail::direct_call(SYS_pwrite64, fd, data, bytes, offset);
  if (count >= 0) return count;
  errno = static_cast<int>(-count);
  return -1;
}

#else

void tune_direct_calls() {}

ssize_t direct_pwrite(int fd, const void* data, std::size_t bytes, off_t offset) {
  return ::pwrite(fd, data, bytes, offset);
}

#endif

}  // namespace harl
