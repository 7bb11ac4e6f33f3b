#include "runtime/dispatch/workers.hpp"

#include <pthread.h>

#include <array>
#include <csignal>

#include "runtime/base/futex.hpp"
#include "runtime/base/section.hpp"
#include "runtime/base/text.hpp"

namespace harl {
namespace {

enum : std::uint32_t { kAbsent, kIdle, kClaimed, kBusy };

struct Batch {
  FunctionRef<void(std::size_t)> job;
  std::atomic<std::uint32_t> pending;
};

struct alignas(64) Worker {
  std::atomic<std::uint32_t> state = kAbsent;
  Batch* batch = nullptr;
  std::size_t index = 0;
};

constinit std::array<Worker, 256> workers;
constinit bool threads_allowed = true;

// A process whose main thread calls pthread_exit ends only with its last thread.
constexpr timespec kIdleLifetime = {1, 0};

void* work(void* argument) {
  Section::enter_for_good();
  Worker& self = *static_cast<Worker*>(argument);
  for (;;) {
    std::uint32_t state = self.state.load(std::memory_order_acquire);
    if (state != kBusy) {
      const bool timed_out = !futex_wait(self.state, state, &kIdleLifetime);
      if (timed_out && state == kIdle && self.state.compare_exchange_strong(state, kAbsent)) break;
      continue;
    }
    Batch& batch = *self.batch;
    batch.job(self.index);
    self.state.store(kIdle, std::memory_order_release);
    std::atomic<std::uint32_t>* pending = &batch.pending;
    if (pending->fetch_sub(1, std::memory_order_acq_rel) == 1) futex_wake(pending);
  }
  return nullptr;
}

// Gives the job to the first free worker from `next` on.
bool hand_out(Batch& batch, std::size_t index, std::size_t& next) {
  while (next < workers.size()) {
    Worker& worker = workers[next++];
    std::uint32_t state = worker.state.load(std::memory_order_relaxed);
    if (state > kIdle || !worker.state.compare_exchange_strong(state, kClaimed)) continue;
    worker.batch = &batch;
    worker.index = index;
    batch.pending.fetch_add(1, std::memory_order_relaxed);
    worker.state.store(kBusy, std::memory_order_release);
    if (state == kIdle) {
      futex_wake(&worker.state);
      return true;
    }
    if (start_thread(work, &worker)) return true;
    batch.pending.fetch_sub(1, std::memory_order_relaxed);
    worker.state.store(kAbsent, std::memory_order_release);
    next = workers.size();
  }
  return false;
}

}  // namespace

bool start_thread(void* (*body)(void*), void* argument) {
  if (!threads_allowed) return false;
  // A program with large thread-local data makes the small stack fail; 0 is the default size.
  for (const std::size_t stack : {512 * kKiB, std::uint64_t{0}}) {
    pthread_attr_t attributes;
    ::pthread_attr_init(&attributes);
    ::pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    if (stack > 0) ::pthread_attr_setstacksize(&attributes, stack);
    const sigset_t previous = block_all_signals();
    pthread_t thread{};
    const int failed = ::pthread_create(&thread, &attributes, body, argument);
    ::pthread_sigmask(SIG_SETMASK, &previous, nullptr);
    ::pthread_attr_destroy(&attributes);
    if (failed != EINVAL) return failed == 0;
  }
  return false;
}

void run_together(std::size_t count, FunctionRef<void(std::size_t)> job) {
  if (count == 0) return;
  Batch batch{job, 1};  // the caller's own share keeps early finishers from waking it
  std::size_t given = 0;
  // A fork handler may be running in the child already, where the workers are only a memory.
  std::size_t next = Section::alone() ? workers.size() : 0;
  while (given + 1 < count && hand_out(batch, given, next)) ++given;
  for (; given < count; ++given) job(given);
  for (std::uint32_t left = batch.pending.fetch_sub(1, std::memory_order_acq_rel) - 1; left > 0;
       left = batch.pending.load(std::memory_order_acquire)) {
    futex_wait(batch.pending, left);
  }
}

void forbid_threads() { threads_allowed = false; }

void forget_workers() {
  for (Worker& worker : workers) {
    if (worker.state.load(std::memory_order_relaxed) != kAbsent) worker.state.store(kAbsent);
  }
}

}  // namespace harl
