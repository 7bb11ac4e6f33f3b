// MPI_File_* and PMPI_File_*. The second are what Open MPI's Fortran bindings call, and where a
// profiling tool ends up, whether it was loaded before this library or after it.
#include <pthread.h>

#include <utility>

#include "runtime/base/log.hpp"
#include "runtime/base/text.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/lifetime.hpp"
#include "shim/mpi/loader.hpp"

namespace harl::mpi {
namespace {

constexpr int kSomeError = 16;  // an error class in every MPI

struct Next {
  std::atomic<Entry> library = nullptr;
  std::atomic<Entry> tool = nullptr;  // an MPI_ wrapper that was loaded after ours
};

constinit std::array<Next, kFunctions> nexts = {};
constinit std::atomic<Serve> adapter = nullptr;

// The call that the adapter has passed on to a tool, and must not see a second time.
[[gnu::tls_model("initial-exec")]] constinit thread_local Function with_tool = Function::count;

const Next& next_of(Function function, const char* profiled_name) {
  Next& next = nexts[static_cast<std::size_t>(function)];
  if (next.library.load() != nullptr) return next;
  void* library = next_definition(profiled_name);
  void* first = next_definition(profiled_name + 1);
  if (library == nullptr) library = first;
  if (first != nullptr && !in_one_object(first, library))
    next.tool.store(reinterpret_cast<Entry>(first));
  next.library.store(reinterpret_cast<Entry>(library));
  return next;
}

int enter(Function function, const char* name, bool profiled, const std::array<Word, 6>& words) {
  const Next& next = next_of(function, name);
  const Entry tool = profiled ? nullptr : next.tool.load();
  const Call call{function, words, tool != nullptr ? tool : next.library.load()};
  if (call.next == nullptr) {
    const Section section;
    log::error(text("the program calls ", name + 1, ", which no library of its own defines"));
    return kSomeError;
  }
  if (shim::role() != shim::Role::program || with_tool == function) return call.pass_on();
  if (function == Function::open) {
    static constinit pthread_once_t once = PTHREAD_ONCE_INIT;
    ::pthread_once(&once, [] { adapter.store(load_adapter()); });
  }
  const Serve serve = adapter.load();
  if (serve == nullptr) return call.pass_on();
  if (tool == nullptr) return serve(call);

  // A tool must see every transfer, so those are served when they come back as PMPI_ calls. But it
  // may go round this library, and a missed change of view would mean wrong bytes.
  if (!call.is(kControl)) return call.pass_on();
  struct Restore {
    Function before;
    ~Restore() { with_tool = before; }
  } const restore{std::exchange(with_tool, function)};
  return serve(call);
}

}  // namespace
}  // namespace harl::mpi

using namespace harl::mpi;

#define ENTRY(symbol, name, profiled)                                               \
  HARL_EXPORT int symbol(Word a, Word b, Word c, Word d, Word e, Word f) {          \
    return enter(Function::name, "PMPI_File_" #name, profiled, {a, b, c, d, e, f}); \
  }
#define FUNCTION(name, traits) \
  ENTRY(MPI_File_##name, name, false) ENTRY(PMPI_File_##name, name, true)
#include "shim/mpi/functions.def"
