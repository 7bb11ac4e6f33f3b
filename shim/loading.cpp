// The dynamic loader's functions. Each goes by its caller's address, for search paths and for
// RTLD_NEXT. So the wrappers jump to it and do not call it, which takes assembly.
#include <dlfcn.h>

#include "shim/core/binding.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/lifetime.hpp"
#include "shim/core/loaded_object.hpp"

#ifdef __x86_64__

using namespace harl::shim;

namespace {

// Is returned in rax and rdx.
struct Onward {
  void* function;  // to jump to; if it is null, the caller gets `answer`
  void* answer = nullptr;
};

// REAL(dlsym) would need dlsym.
void* next_dlsym() {
  static constinit std::atomic<void*> known = nullptr;
  if (known.load() == nullptr) known.store(LoadedObject::next_symbol("dlsym"));
  return known.load();
}

void before_loading(Lmid_t space, int flags) {
  if ((space == LM_ID_BASE && (flags & RTLD_DEEPBIND) == 0) || role() == Role::off) return;
  next_dlsym();  // while libc's symbol still leads to libc
  const int saved = errno;
  space == LM_ID_BASE ? serve_deep_binding() : give_up_on_foreign_libc();
  errno = saved;
}

}  // namespace

extern "C" [[gnu::used]] Onward harl_before_dlopen(const char* /*file*/, int flags) noexcept {
  before_loading(LM_ID_BASE, flags);
  return {next(Symbol::dlopen)};
}

extern "C" [[gnu::used]] Onward harl_before_dlmopen(Lmid_t space, const char* /*file*/,
                                                    int flags) noexcept {
  before_loading(space, flags);
  return {next(Symbol::dlmopen)};
}

extern "C" [[gnu::used]] Onward harl_before_dlsym(void* handle, const char* name, void* /*unused*/,
                                                  const void* caller) noexcept {
  void* const real = next_dlsym();
  void* const answer = corrected_symbol(handle, name, caller, [&] {
    return reinterpret_cast<decltype(&::dlsym)>(real)(handle, name);
  });
  return {answer != nullptr ? nullptr : real, answer};
}

extern "C" [[gnu::used]] Onward harl_before_dlvsym(void* handle, const char* name,
                                                   const char* version,
                                                   const void* caller) noexcept {
  void* const answer =
      corrected_symbol(handle, name, caller, [&] { return REAL(dlvsym)(handle, name, version); });
  return {answer != nullptr ? nullptr : next(Symbol::dlvsym), answer};
}

// Each passes its three arguments and its caller's address to harl_before_NAME.
asm(R"(
  .pushsection .text
  .irp name, dlopen, dlmopen, dlsym, dlvsym
  .globl \name
  .type \name, @function
  .hidden harl_before_\name
\name:
  .cfi_startproc
  endbr64
  mov (%rsp), %rcx
  sub $24, %rsp
  .cfi_adjust_cfa_offset 24
  mov %rdi, (%rsp)
  mov %rsi, 8(%rsp)
  mov %rdx, 16(%rsp)
  call harl_before_\name
  mov %rdx, %rcx
  mov (%rsp), %rdi
  mov 8(%rsp), %rsi
  mov 16(%rsp), %rdx
  add $24, %rsp
  .cfi_adjust_cfa_offset -24
  test %rax, %rax
  jz 1f
  jmp *%rax
1:
  mov %rcx, %rax
  ret
  .cfi_endproc
  .size \name, . - \name
  .endr
  .popsection
)");

#endif
