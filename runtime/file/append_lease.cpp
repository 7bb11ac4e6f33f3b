#include "runtime/file/append_lease.hpp"

#include "runtime/base/background.hpp"
#include "runtime/base/clock.hpp"
#include "runtime/base/direct_calls.hpp"
#include "runtime/base/section.hpp"
#include "runtime/dispatch/workers.hpp"

namespace harl {
namespace {

constexpr timespec kTerm = {0, 30'000'000};
// A lease costs about as much as six appends without one.
constexpr std::uint64_t kMany = 16;
constexpr int kMostLeases = 8;  // of a process, since each has a thread

constinit std::atomic<int> leases = 0;

}  // namespace

void AppendLease::Term::end() {
  over.store(true);
  const std::lock_guard after_any_append(mutex);
  lock = LockKeeper();
}

// As background work, so that no forked child inherits the lock.
void* AppendLease::outwait(void* term) {
  Section::enter_for_good();
  {
    const std::unique_ptr<std::shared_ptr<Term>> own(static_cast<std::shared_ptr<Term>*>(term));
    sleep_unless_awaited(kTerm);
    (*own)->end();
  }
  --leases;
  background_work.end();
  return nullptr;
}

void AppendLease::note_append() {
  if (term_ && !term_->over.load()) return;
  const std::uint64_t now = monotonic_ns();
  // Two terms, so that the appends of a lease that has just ended count towards the next.
  if (now - counted_since_ > 2 * nanoseconds(kTerm)) {
    counted_since_ = now;
    appends_ = 0;
  }
  if (++appends_ < kMany) return;
  counted_since_ = now;
  appends_ = 0;
  take();
}

void AppendLease::take() {
  if (Section::alone() || leases.load() >= kMostLeases || state_.open_elsewhere()) return;
  const auto record = RecordFile::open(state_.home(), record_name(state_.pointer().file));
  if (!record || !record->lease_appends()) return;
  const auto term = std::make_shared<Term>();
  term->lock = LockKeeper(record->fd());
  if (!term->lock) return;
  auto for_thread = std::make_unique<std::shared_ptr<Term>>(term);
  ++leases;
  background_work.begin();
  if (!start_thread(outwait, for_thread.get())) {
    --leases;
    return background_work.end();
  }
  std::ignore = for_thread.release();
  tune_direct_calls();
  term_ = term;
  hint_.store(true);
}

std::unique_lock<std::mutex> AppendLease::hold() {
  if (term_ && !term_->over.load()) {
    std::unique_lock held(term_->mutex);
    ++appends_;
    if (term_->lock) return held;
  }
  hint_.store(false);
  return {};
}

void AppendLease::end() {
  if (term_) term_->end();
}

}  // namespace harl
