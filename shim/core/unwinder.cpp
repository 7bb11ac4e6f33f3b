// Cancelling a thread, or throwing from a callback, unwinds through the wrappers. That has to be
// done by the program's unwinder, but loading libgcc_s would slow the start of every process. So
// our private C++ library calls these, which find it when it is first needed.
#include "shim/core/unwinder.hpp"

#include <dlfcn.h>
#include <unwind.h>

#include <array>
#include <atomic>
#include <cstdlib>
#include <cstring>

namespace {

constexpr std::array kUnwinderNames = {"_Unwind_DeleteException",
                                       "_Unwind_GetDataRelBase",
                                       "_Unwind_GetIPInfo",
                                       "_Unwind_GetLanguageSpecificData",
                                       "_Unwind_GetRegionStart",
                                       "_Unwind_GetTextRelBase",
                                       "_Unwind_RaiseException",
                                       "_Unwind_Resume",
                                       "_Unwind_Resume_or_Rethrow",
                                       "_Unwind_SetGR",
                                       "_Unwind_SetIP"};

constinit std::array<std::atomic<void*>, kUnwinderNames.size()> unwinder = {};
constinit std::atomic<bool> has_unwinder = false;

// The program's own version of one of the functions below.
template <class Function>
Function* programs(Function* /*ours*/, const char* name) {
  harl::shim::find_unwinder();
  for (std::size_t i = 0; i < kUnwinderNames.size(); ++i) {
    void* function = unwinder[i].load();
    if (function != nullptr && std::strcmp(kUnwinderNames[i], name) == 0)
      return reinterpret_cast<Function*>(function);
  }
  std::abort();  // as libc does without one
}

}  // namespace

// As the loader would bind them: to the program's own if it has any. Those of libgcc_s are out of
// sight if libc has loaded it, or a plugin has.
void harl::shim::find_unwinder() {
  if (has_unwinder.load()) return;
  void* const library = ::dlopen("libgcc_s.so.1", RTLD_LAZY);
  for (std::size_t i = 0; i < kUnwinderNames.size(); ++i) {
    void* function = ::dlsym(RTLD_DEFAULT, kUnwinderNames[i]);
    if (function == nullptr && library != nullptr) function = ::dlsym(library, kUnwinderNames[i]);
    unwinder[i].store(function);
  }
  has_unwinder.store(true);
}

void _Unwind_DeleteException(_Unwind_Exception* thrown) {
  programs(_Unwind_DeleteException, __func__)(thrown);
}

_Unwind_Ptr _Unwind_GetDataRelBase(_Unwind_Context* frame) {
  return programs(_Unwind_GetDataRelBase, __func__)(frame);
}

_Unwind_Ptr _Unwind_GetIPInfo(_Unwind_Context* frame, int* before) {
  return programs(_Unwind_GetIPInfo, __func__)(frame, before);
}

void* _Unwind_GetLanguageSpecificData(_Unwind_Context* frame) {
  return programs(_Unwind_GetLanguageSpecificData, __func__)(frame);
}

_Unwind_Ptr _Unwind_GetRegionStart(_Unwind_Context* frame) {
  return programs(_Unwind_GetRegionStart, __func__)(frame);
}

_Unwind_Ptr _Unwind_GetTextRelBase(_Unwind_Context* frame) {
  return programs(_Unwind_GetTextRelBase, __func__)(frame);
}

_Unwind_Reason_Code _Unwind_RaiseException(_Unwind_Exception* thrown) {
  return programs(_Unwind_RaiseException, __func__)(thrown);
}

void _Unwind_Resume(_Unwind_Exception* thrown) { programs(_Unwind_Resume, __func__)(thrown); }

_Unwind_Reason_Code _Unwind_Resume_or_Rethrow(_Unwind_Exception* thrown) {
  return programs(_Unwind_Resume_or_Rethrow, __func__)(thrown);
}

void _Unwind_SetGR(_Unwind_Context* frame, int index, _Unwind_Word value) {
  programs(_Unwind_SetGR, __func__)(frame, index, value);
}

void _Unwind_SetIP(_Unwind_Context* frame, _Unwind_Ptr value) {
  programs(_Unwind_SetIP, __func__)(frame, value);
}
