// The dynamic symbols of the program and its libraries, read from memory.
#pragma once

#include <link.h>

#include <cstdint>

#include "runtime/base/function_ref.hpp"

namespace harl::shim {

// Calls no function of libc, because a sanitizer asks dlsym for those before any of them works.
class LoadedObject {
 public:
  using Symbol = ElfW(Sym);

  explicit LoadedObject(const link_map* map);

  // libharl.so. Its `l_next` leads to the objects that the loader searches after it.
  static const link_map* own();

  // What dlsym(RTLD_NEXT) would give libharl.so. Only for functions and variables that glibc has:
  // the search takes no lock, so it must end before any object that could be unloaded.
  static void* next_symbol(const char* name);
  // The object that has it.
  static const link_map* next_with(const char* name);

  // Calls act(symbol) for each version of a function that the object defines.
  void for_each_version(const char* name, FunctionRef<void(Symbol&)> act) const;

  // Its default version, or null if the object has no such function. It finds a variable too.
  [[nodiscard]] void* function(const char* name) const;

  void for_each_function(FunctionRef<void(const char* name)> act) const;

  // Makes the loader find `address` for the symbol from now on. False if the system forbids that.
  // Unlike the others, this calls libc, and works only on a shared library.
  bool redirect(Symbol& symbol, void* address) const;

  // Empty for the program.
  [[nodiscard]] const char* soname() const { return soname_; }

 private:
  void walk_bucket(std::uint32_t bucket, FunctionRef<void(Symbol&)> act) const;
  void walk_all(FunctionRef<void(Symbol&)> act) const;

  ElfW(Addr) base_;
  Symbol* symbols_ = nullptr;
  const char* strings_ = nullptr;
  const char* soname_ = "";
  const ElfW(Half) * versions_ = nullptr;
  const std::uint32_t* gnu_hash_ = nullptr;
  const std::uint32_t* old_hash_ = nullptr;
};

}  // namespace harl::shim
