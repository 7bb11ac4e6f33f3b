#include "shim/core/intent.hpp"

#include "runtime/base/log.hpp"
#include "runtime/base/memory.hpp"
#include "runtime/base/size_limit.hpp"
#include "runtime/workspace/plan.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/naming.hpp"

namespace harl::shim {
namespace {

// The last managed file that was opened stays plain, and so the next is likely to.
constinit std::atomic<bool> expects_plain = false;

}  // namespace

Opening::Opening(std::string canonical, int flags, bool ask) : path(std::move(canonical)) {
  if (!ask || path.empty() || !has_memory_for(0)) return;
  std::optional<session::Decision> decided = session::decide(path, flags);
  if (!decided) return;
  managed = true;
  decision = std::move(*decided);
  if (all_plain.load()) decision.placement = nullptr;
  expects_plain.store(!decision.placement && !decision.copy, std::memory_order_relaxed);
}

std::optional<Opening> Opening::by_guess(int directory, const char* name, int flags,
                                         std::uint64_t size) {
  if (name == nullptr || !expects_plain.load(std::memory_order_relaxed)) return std::nullopt;
  const bool is_large = size > kSmallFile;
  if (is_large && !session::places_nothing()) return std::nullopt;
  Opening opening(likely_path(directory, name), flags);
  const session::Decision& found = opening.decision;
  if (!opening.managed || found.placement || found.copy ||
      (is_large && (found.trace || found.trace_if_large)))
    return std::nullopt;
  return opening;
}

bool Opening::takes_back(PlacedFile& file, session::Decision::Return occasion) const {
  return decision.returns >= occasion && file.state().standing() == Standing::owner &&
         options_of(file.state().pointer().handle).provisional != 0;
}

void Opening::pass_gate() {
  if (!decision.placement || std::exchange(passed_gate, true)) return;
  look_up_all();
  if (Result<Gate> gate = Gate::try_alone(decision.gate, path)) {
    if (file_size_limit() >= kMiB) alone = std::move(*gate);  // or its record might not fit
  } else if (gate.error().code == ENOLCK) {
    note(gate.error());
  } else {
    [[maybe_unused]] const Result<Gate> waited = Gate::share(decision.gate, path);
  }
}

void Opening::note(const Error& error) const {
  if (error.code == ENOLCK) return session::say_why_plain(error);
  const std::string words = text(escape_name(path), " stays a plain file: ", describe(error));
  const bool expected = error.code == EBUSY || error.code == EPERM || error.code == ENOEXEC ||
                        error.code == EACCES || error.code == EEXIST || error.code == EMFILE;
  expected ? log::info(words) : log::warn(words);
}

}  // namespace harl::shim
