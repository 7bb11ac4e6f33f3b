#include "bench/emulator/idle_threads.hpp"

#include <sched.h>

#include <csignal>

namespace harl::bench {
namespace {

void spin(const std::stop_token& token, std::size_t core) {
  // A signal has to interrupt the thread that waits for the clients.
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, nullptr);
  cpu_set_t own;
  CPU_ZERO(&own);
  CPU_SET(core, &own);
  const sched_param none{};
  if (sched_setscheduler(0, SCHED_IDLE, &none) != 0 ||
      sched_setaffinity(0, sizeof own, &own) != 0) {
    return;
  }
  while (!token.stop_requested()) {
#ifdef __x86_64__
    for (int i = 0; i < 256; ++i) __builtin_ia32_pause();  // spares the other hardware thread
#endif
    // Linux gives even this class a turn now and then, and would keep a job waiting for a tick.
    sched_yield();
  }
}

}  // namespace

std::vector<std::jthread> start_idle_threads() {
  std::vector<std::jthread> threads;
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) != 0) return threads;
  for (std::size_t core = 0; core < CPU_SETSIZE; ++core) {
    if (CPU_ISSET(core, &allowed)) threads.emplace_back(spin, core);
  }
  return threads;
}

}  // namespace harl::bench
