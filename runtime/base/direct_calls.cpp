#include "runtime/base/direct_calls.hpp"

#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "runtime/base/clock.hpp"

namespace harl {

#ifdef __x86_64__

namespace {

constexpr int kPredictedReturns = 32;

[[gnu::noinline]] void call_in_a_chain(int calls) {
  if (calls > 0) call_in_a_chain(calls - 1);
  asm volatile("");  // or the compiler would make a loop of it
}

[[gnu::noinline]] void call_kernel_and_return() {
  sigset_t mask;
  direct_sigmask(SIG_BLOCK, nullptr, &mask);
}

// The best of several rounds, since an interrupt may fall into any.
std::uint64_t time_calls(bool with_chain) {
  detail::returns_are_spoilt.store(with_chain);
  std::uint64_t best = UINT64_MAX;
  for (int round = 0; round < 6; ++round) {
    const std::uint64_t start = monotonic_ns();
    for (int call = 0; call < 8; ++call) call_kernel_and_return();
    best = std::min(best, monotonic_ns() - start);
  }
  return best;
}

}  // namespace

void detail::refill_return_predictor() { call_in_a_chain(kPredictedReturns); }

void tune_direct_calls() {
  static constinit std::atomic<bool> is_tuned = false;
  if (is_tuned.exchange(true)) return;
  const std::uint64_t without = time_calls(false);
  // By a margin, so that noise does not choose it.
  detail::returns_are_spoilt.store(time_calls(true) < without - without / 20);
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
