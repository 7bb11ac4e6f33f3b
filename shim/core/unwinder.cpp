// Cancelling a thread, or throwing from a callback, unwinds through the wrappers. That has to be
// done by the program's unwinder, but loading libgcc_s would slow the start of every process. So
// our private C++ library calls these, which find it when it is first needed.
#include "shim/core/unwinder.hpp"

#include <dlfcn.h>
#include <unwind.h>

#include <array>
#include <atomic>
#include <cstdlib>

// clang-format off
#define HARL_UNWINDER(ENTRY)                                                              \
  ENTRY(DeleteException, void, (_Unwind_Exception* thrown), (thrown))                     \
  ENTRY(GetDataRelBase, _Unwind_Ptr, (_Unwind_Context* frame), (frame))                   \
  ENTRY(GetIPInfo, _Unwind_Ptr, (_Unwind_Context* frame, int* before), (frame, before))   \
  ENTRY(GetLanguageSpecificData, void*, (_Unwind_Context* frame), (frame))                \
  ENTRY(GetRegionStart, _Unwind_Ptr, (_Unwind_Context* frame), (frame))                   \
  ENTRY(GetTextRelBase, _Unwind_Ptr, (_Unwind_Context* frame), (frame))                   \
  ENTRY(RaiseException, _Unwind_Reason_Code, (_Unwind_Exception* thrown), (thrown))       \
  ENTRY(Resume, void, (_Unwind_Exception* thrown), (thrown))                              \
  ENTRY(Resume_or_Rethrow, _Unwind_Reason_Code, (_Unwind_Exception* thrown), (thrown))    \
  ENTRY(SetGR, void, (_Unwind_Context* frame, int index, _Unwind_Word value), (frame, index, value)) \
  ENTRY(SetIP, void, (_Unwind_Context* frame, _Unwind_Ptr value), (frame, value))
// clang-format on

namespace {

#define HARL_NUMBER(name, result, parameters, arguments) name,
enum class Entry : unsigned char { HARL_UNWINDER(HARL_NUMBER) count };

constinit std::array<std::atomic<void*>, static_cast<std::size_t>(Entry::count)> entries = {};
constinit std::atomic<bool> found = false;

void* entry(Entry which) {
  harl::shim::find_unwinder();
  void* function = entries[static_cast<std::size_t>(which)].load(std::memory_order_relaxed);
  if (function == nullptr) std::abort();  // as libc does without one
  return function;
}

}  // namespace

// As the loader would bind them: to the program's own if it has any. Those of libgcc_s are out of
// sight if libc has loaded it, or a plugin has.
void harl::shim::find_unwinder() {
  if (found.load()) return;
  void* const library = ::dlopen("libgcc_s.so.1", RTLD_LAZY);
  std::size_t index = 0;
#define HARL_NAME(name, result, parameters, arguments) "_Unwind_" #name,
  for (const char* name : {HARL_UNWINDER(HARL_NAME)}) {
    void* function = ::dlsym(RTLD_DEFAULT, name);
    if (function == nullptr && library != nullptr) function = ::dlsym(library, name);
    entries[index++].store(function, std::memory_order_relaxed);
  }
  found.store(true);
}

// NOLINTBEGIN(bugprone-macro-parentheses)
#define HARL_FORWARD(name, result, parameters, arguments)                        \
  result _Unwind_##name parameters {                                             \
    return reinterpret_cast<result(*) parameters>(entry(Entry::name)) arguments; \
  }
HARL_UNWINDER(HARL_FORWARD)
// NOLINTEND(bugprone-macro-parentheses)
