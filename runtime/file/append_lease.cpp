#include "runtime/file/append_lease.hpp"

#include "runtime/base/background.hpp"
#include "runtime/base/clock.hpp"
#include "runtime/base/section.hpp"
#include "runtime/dispatch/workers.hpp"

namespace harl {
namespace {

constexpr timespec kTerm = {0, 10'000'000};
// A lease costs about as much as six appends without one.
constexpr std::uint32_t kManyInATerm = 16;
constexpr int kMostLeases = 8;  // of a process, since each has a thread

constinit std::atomic<int> leases = 0;

}  // namespace

// Shared with the thread, which may outlive the file.
struct AppendLease::Term {
  std::atomic<bool> over = false;  // set first, or a busy appender could keep the mutex for good
  std::mutex mutex;
  LockKeeper lock;

  void end() {
    over.store(true);
    const std::lock_guard after_any_append(mutex);
    lock = LockKeeper();
  }
};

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
  if (may_be_held()) return;
  const std::uint64_t now = monotonic_ns();
  if (now - counted_since_ > nanoseconds(kTerm)) {
    counted_since_ = now;
    appends_ = 0;
  }
  if (++appends_ % kManyInATerm == 0) take();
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
  const std::lock_guard lock(mutex_);
  term_ = term;
  hint_.store(true);
}

void AppendLease::while_held(FunctionRef<void()> body) {
  const std::lock_guard lock(mutex_);
  if (term_ && !term_->over.load()) {
    const std::lock_guard held(term_->mutex);
    if (term_->lock) return body();
  }
  hint_.store(false);
}

void AppendLease::end() {
  const std::lock_guard lock(mutex_);
  if (const std::shared_ptr<Term> term = std::exchange(term_, nullptr)) term->end();
  hint_.store(false);
}

}  // namespace harl
