// What a program's AddressSanitizer or ThreadSanitizer has to know of this library.
#include "shim/sanitizer.hpp"

#include "runtime/base/section.hpp"
#include "runtime/dispatch/workers.hpp"
#include "shim/core/libc.hpp"

// ThreadSanitizer's. Between the last two, it takes no note of the thread's reads and writes.
extern "C" {
[[gnu::weak]] void __tsan_acquire(void* address);
[[gnu::weak]] void AnnotateIgnoreWritesBegin(const char* file, int line);
[[gnu::weak]] void AnnotateIgnoreWritesEnd(const char* file, int line);
}

// GCC's runtime refuses to start behind a preloaded library, which might hide calls from it. Every
// wrapper here hands on to the next definition, and the program's heap is not touched.
HARL_EXPORT const char* __asan_default_options() { return "verify_asan_link_order=0"; }

// It sees our calls to libc, but not the atomic instructions that put them in order. And a thread
// of ours would make it refuse a forked child any thread, and wait a second at exit.
void harl::shim::hide_from_thread_sanitizer() {
  if (__tsan_acquire == nullptr || AnnotateIgnoreWritesBegin == nullptr) return;
  forbid_threads();
  Section::listener.store([](bool begins) {
    (begins ? AnnotateIgnoreWritesBegin : AnnotateIgnoreWritesEnd)("libharl.so", 0);
  });
}
