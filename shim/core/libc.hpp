// The definitions that the wrappers stand in front of.
#pragma once

#include <array>
#include <atomic>
#include <cerrno>
#include <cstddef>

#include "runtime/base/result.hpp"

#define HARL_EXPORT extern "C" [[gnu::visibility("default")]]

// The next definition of a symbol listed in symbols.def. Its declaration must be in scope.
// NOLINTNEXTLINE(bugprone-macro-parentheses)
#define REAL(name) \
  (reinterpret_cast<decltype(&::name)>(::harl::shim::next(::harl::shim::Symbol::name)))

static_assert(sizeof(long) == 8, "the 64-bit aliases assume a 64-bit machine");

namespace harl::shim {

enum class Symbol : std::size_t {
#define WRAP(name) name,
#define OWN(name)
#define ALIAS(alias, name)
#include "shim/symbols.def"
#undef WRAP
#undef OWN
#undef ALIAS
  count
};

inline constinit std::array<std::atomic<void*>, static_cast<std::size_t>(Symbol::count)>
    next_symbols = {};

void* look_up(Symbol symbol);

inline void* next(Symbol symbol) {
  void* known = next_symbols[static_cast<std::size_t>(symbol)].load(std::memory_order_relaxed);
  return known != nullptr ? known : look_up(symbol);
}

// A look-up takes the dynamic loader's lock, which our threads and forked children cannot wait for.
void look_up_all();

}  // namespace harl::shim
