#pragma once

#include <pthread.h>

namespace harl::shim {

// For a call that is no cancellation point, and is served by wrappers that are.
class Uncancellable {
 public:
  Uncancellable() { ::pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state_); }
  ~Uncancellable() { ::pthread_setcancelstate(state_, nullptr); }
  Uncancellable(const Uncancellable&) = delete;
  Uncancellable& operator=(const Uncancellable&) = delete;

 private:
  int state_ = 0;
};

}  // namespace harl::shim
