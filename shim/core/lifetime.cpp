#include "shim/core/lifetime.hpp"

#include <pthread.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>

#include "runtime/buffer/read_ahead.hpp"
#include "runtime/dispatch/workers.hpp"
#include "runtime/file/reopen.hpp"
#include "runtime/session/session.hpp"
#include "runtime/workspace/surroundings.hpp"
#include "shim/core/descriptors.hpp"
#include "shim/core/handover.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/small_file.hpp"
#include "shim/sanitizer.hpp"

extern "C" {
[[gnu::weak]] extern const int harl_is_the_command;
extern FILE* _IO_list_all;
void _IO_list_lock();
void _IO_list_unlock();
void _IO_list_resetlock();
}

namespace harl::shim {
namespace {

// Between the two halves of a fork, which no other thread's Section overlaps.
constinit Heir* heir = nullptr;

// The child must count as a user before the parent can close its own descriptor.
void prepare_child() {
  note_sharing();
  const Section section;
  for_each_attached([](PlacedFile& file) {
    file.state().with_user([](User& user) {
      if (user.is_in() && heir == nullptr) heir = new Heir(true);
      if (user.is_in()) heir->inherit(user);
    });
  });
}

void forget_child() {
  if (heir == nullptr) return;
  const Section section;
  delete std::exchange(heir, nullptr);
}

void reset_child(bool handlers_ran) {
  const Section section;
  forget_workers();
  if (!handlers_ran) forbid_threads();  // libc's locks may be held for good
  HeldFd::after_fork();
  if (heir == nullptr) {
    Heir::forget_parent();
  } else if (!heir->become()) {
    for_each_attached([](PlacedFile& file) { file.depart(-1, false); });
  }
  if (heir != nullptr) Usage::name_process(process_number());
  forget_child();
  expect_record_locks(false);
  session::after_fork();
}

// A thread in fflush(NULL) holds the list of streams while it waits for a Section, and fork takes
// that list after this handler. Taking it first keeps the order the same for both.
void before_fork() {
  if (Section::active()) return;
  _IO_list_lock();
  Section::begin_alone();
  prepare_child();
}

void after_fork_in_parent() {
  if (Section::active()) return;
  const int saved = errno;
  forget_child();
  errno = saved;
  Section::end_alone();
  _IO_list_unlock();
}

void after_fork_in_child() {
  if (Section::active()) return;
  reset_child(true);
  Section::end_alone(true);
  _IO_list_resetlock();
}

// libc flushes its streams only after the last exit handler, which would be too late for their
// files to come to rest.
void at_exit(int /*status*/, void* /*unused*/) {
  if (any_tracked()) {
    for (FILE* stream = _IO_list_all; stream != nullptr; stream = stream->_chain) {
      if (stream->_IO_write_ptr <= stream->_IO_write_base || !find(stream->_fileno)) continue;
      if (::ftrylockfile(stream) != 0) continue;
      ::fflush_unlocked(stream);
      ::funlockfile(stream);
    }
  }
  wind_down(true);
}

Role choose_role() {
  hooks = {&ReadAhead::make, &surroundings_at};
  if (session::is_off()) return Role::off;
  hide_from_thread_sanitizer();
  return &harl_is_the_command != nullptr ? Role::command : Role::program;
}

[[gnu::constructor]] void construct() {
  const int saved = errno;
  const Role chosen = choose_role();
  if (chosen != Role::off) {
    const Section section;
    ::pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    if (chosen == Role::program) session::start();
    adopt_inherited(chosen == Role::program);
    HeldFd::grow_table();
  }
  current_role.store(chosen);
  errno = saved;
}

// A handler added now runs after the destructors of all other libraries, which may still write.
[[gnu::destructor]] void destruct() {
  if (current_role.load() != Role::off && ::on_exit(at_exit, nullptr) != 0) at_exit(0, nullptr);
}

}  // namespace

Role start() {
  if (environ == nullptr) return Role::off;  // libc itself has not started
  const int saved = errno;
  const Role chosen = choose_role();
  if (chosen != Role::off) {
    const Section section;
    adopt_inherited(false);
  }
  current_role.store(chosen);
  errno = saved;
  return chosen;
}

void before_bare_fork() {
  look_up_all();
  Section::begin_alone();
  prepare_child();
}

void after_bare_fork(bool in_child) {
  const int saved = errno;
  if (in_child) reset_child(false);
  forget_child();
  Section::end_alone(in_child);
  errno = saved;
}

void wind_down(bool exiting) {
  if (role() == Role::off || (!any_tracked() && !NodeTable::is_joined())) return;
  const Section section;
  for (int fd = next_tracked(0); fd >= 0; fd = next_tracked(fd + 1)) {
    if (const Ref description = lookup(fd)) description->depart(fd, exiting);
  }
  for_each_attached([&](PlacedFile& file) { file.depart(-1, exiting); });
  leave_node();
  Gauge::leave_all();
  session::finish();
}

}  // namespace harl::shim
