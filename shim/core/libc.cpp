#include "shim/core/libc.hpp"

#include <unistd.h>

#include "runtime/base/direct_calls.hpp"
#include "runtime/dispatch/vectored.hpp"
#include "shim/core/binding.hpp"
#include "shim/core/older_libc.hpp"

namespace harl::shim {
namespace {

constexpr std::array<const char*, static_cast<std::size_t>(Symbol::count)> kNames = {
#define WRAP(name) #name,
#define OWN(name)
#define ALIAS(alias, name)
#include "shim/symbols.def"
};

}  // namespace

void* look_up(Symbol symbol) {
  const int saved = errno;
  const auto index = static_cast<std::size_t>(symbol);
  void* found = find_next(symbol, kNames[index]);
  next_symbols[index].store(found, std::memory_order_relaxed);
  errno = saved;
  return found;
}

void look_up_all() {
  static constinit std::atomic<bool> done = false;
  if (done.load()) return;
  for (std::size_t i = 0; i < kNames.size(); ++i) {
    if (const auto symbol = static_cast<Symbol>(i); !may_be_missing(symbol)) next(symbol);
  }
  unwrapped_pread.store(REAL(pread));
  unwrapped_pwrite.store(has_glibc_next("pwrite") ? direct_pwrite : REAL(pwrite));
  done.store(true);
}

}  // namespace harl::shim
