#include "shim/core/handover.hpp"

#include <unistd.h>

#include <algorithm>
#include <set>

#include "runtime/base/addresses.hpp"
#include "runtime/base/log.hpp"
#include "runtime/file/reopen.hpp"
#include "shim/core/borrowing.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/opening.hpp"
#include "shim/core/program.hpp"
#include "shim/core/small_file.hpp"

namespace harl::shim {
namespace {

// A proxy is known by its position, which no program would have on such a file.
constexpr off_t kProxyPosition = 0x4841524c;

std::string program_path(const Target& program, Handover::Search search) {
  if (program.is_descriptor()) return proc_path(program.directory);
  if (search == Handover::Search::along_path) return search_path(program.path).data();
  if (program.directory == AT_FDCWD || *program.path == '/') return program.path;
  return text(proc_path(program.directory), "/", program.path);
}

bool exists(const Target& target) {
  struct stat status {};
  return REAL(fstatat)(target.directory, target.path == nullptr ? "" : target.path, &status,
                       AT_EMPTY_PATH) == 0;
}

UniqueFd make_proxy(const UniqueFd& fd) {
  ::lseek(fd.get(), kProxyPosition, SEEK_SET);
  return copy_for_exec(fd);
}

bool is_proxy(int fd) {
  if (::lseek(fd, 0, SEEK_CUR) != kProxyPosition) return false;
  const std::string path = path_of(fd);
  return path.find(".record") != std::string::npos || path.starts_with("/dev/shm/harl-");
}

// For other nodes, since this process may be the one that holds the node's lock.
Result<UniqueFd> second_lock(PlacedFile& file) {
  RecordFile record =
      HARL_TRY(RecordFile::open(file.state().home(), record_name(file.record().file)));
  HARL_TRY(record.announce(file.state().control().node));
  return record.release();
}

bool is_deleted_pointer(int fd) {
  struct stat status {};
  return ::fstat(fd, &status) == 0 && may_be_pointer(status) && has_no_name(fd);
}

// A deleted file that exec closes cannot be freed beforehand, because the exec may fail. The new
// program gets this O_PATH descriptor, and frees the file if no one else uses it.
UniqueFd hand_over_deleted(int fd) {
  UniqueFd low(::open(proc_path(fd).c_str(), O_PATH));
  UniqueFd high(::fcntl(low.get(), F_DUPFD, kFirstHighDescriptor));
  return high ? std::move(high) : std::move(low);
}

}  // namespace

UniqueFd copy_for_exec(const UniqueFd& proxy) {
  UniqueFd copy(::fcntl(proxy.get(), F_DUPFD, 200));
  return copy ? std::move(copy) : UniqueFd(::dup(proxy.get()));
}

Handover::Handover(Kind kind, const Target& program, Search search, char* const* environment,
                   std::span<const int> promised)
    : kind_(kind) {
  if (borrows_memory()) error_ = prepare_in_borrower(program, search, environment, promised);
  if (role() == Role::off) return;
  note_sharing();
  const int saved = errno;
  error_ = prepare(program, search, environment, promised);
  if (error_ == 0 && kind == Kind::exec) wind_down(false);
  errno = saved;
}

// Must not use the heap.
int Handover::prepare_in_borrower(const Target& program, Search search, char* const* environment,
                                  std::span<const int> promised) {
  const ProgramPath path = search == Search::no ? ProgramPath() : search_path(program.path);
  if (search == Search::along_path && path[0] == '\0') return 0;
  const Target found = search == Search::no ? program : Target::followed(path.data());
  if (restore_for_borrower(found, Route::executed) != 0) return errno;
  // A caller may try each directory of PATH in turn.
  if (!exists(found) || (promised.empty() && !borrower_keeps_placed_file())) return 0;
  return run_in_helper([&](SendDescriptor send) {
    adopt_inherited(true);
    for (const int fd : promised) received(fd);
    const Handover handover(Kind::spawn, found, Search::no, environment, promised);
    if (handover.proxies_ != nullptr) {
      for (const UniqueFd& proxy : *handover.proxies_) send(proxy.get());
    }
    return handover.error();
  });
}

void Handover::keep(UniqueFd proxy) {
  if (proxies_ == nullptr) proxies_ = new std::vector<UniqueFd>;
  proxies_->push_back(std::move(proxy));
}

int Handover::prepare(const Target& program, Search search, char* const* environment,
                      std::span<const int> promised) {
  const bool watching = watching_paths();
  const Section section;
  const bool is_named = program.path == nullptr || is_readable_text(program.path);
  const std::string path = is_named ? program_path(program, search) : "";
  if (path.empty() || ::eaccess(path.c_str(), X_OK) != 0) return 0;  // it will not start anyway
  if (struct stat status{};
      watching && ::stat(path.c_str(), &status) == 0 && may_be_pointer(status) &&
      make_placed_plain(Target::followed(path.c_str()), Route::executed) != 0) {
    return errno;
  }
  std::optional<bool> has_library;
  std::optional<Heir> heir;
  std::set<const PlacedFile*> handed_over;
  for (int fd = next_tracked(0); fd >= 0; fd = next_tracked(fd + 1)) {
    const Ref description = lookup(fd);
    if (!description) continue;
    const bool inherited = (::fcntl(fd, F_GETFD) & FD_CLOEXEC) == 0 ||
                           std::find(promised.begin(), promised.end(), fd) != promised.end();
    if (!inherited && !(kind_ == Kind::exec && is_deleted_pointer(fd))) continue;
    if (!has_library && !are_readable_texts(environment)) return EFAULT;
    if (!has_library) has_library = will_load_library(path, environment);
    if (!inherited) {
      if (*has_library) keep(hand_over_deleted(fd));
      continue;
    }
    if (!*has_library) {
      if (description->make_plain(fd, Route::handed_over) != 0) return errno;
      continue;
    }
    description->with_file(fd, [&](PlacedFile& file) -> Status {
      HARL_TRY(file.state().ticket(fd));
      if (!handed_over.insert(&file).second) return {};
      if (!heir) heir.emplace(false);
      file.state().with_user([&](User& user) { heir->inherit(user); });
      if (const Result<UniqueFd> lock = second_lock(file)) keep(make_proxy(*lock));
      return {};
    });
  }
  if (heir) keep(make_proxy(heir->release()));
  return 0;
}

Handover::~Handover() {
  if (borrows_memory() || (proxies_ == nullptr && (kind_ == Kind::spawn || !any_tracked()))) return;
  const int saved = errno;
  const Section section;
  for (int fd = next_tracked(0); fd >= 0 && kind_ == Kind::exec; fd = next_tracked(fd + 1)) {
    // The exec has failed: count as a user again before the proxies go.
    if (const Ref description = lookup(fd)) {
      description->with_file(fd, [&](PlacedFile& file) { return file.state().locked(fd); });
    }
  }
  delete proxies_;
  errno = saved;
}

void adopt_inherited(bool managed) {
  std::vector<UniqueFd> proxies;
  std::vector<UniqueFd> deleted_files;
  for (const int fd : open_descriptors()) {
    struct stat status {};
    if (lookup(fd) || ::fstat(fd, &status) != 0 || !S_ISREG(status.st_mode)) continue;
    if ((::fcntl(fd, F_GETFD) & FD_CLOEXEC) != 0) continue;  // ours, or an earlier constructor's
    if (is_proxy(fd)) {
      proxies.emplace_back(fd);
      continue;
    }
    if ((::fcntl(fd, F_GETFL) & O_PATH) != 0 && is_deleted_pointer(fd)) {
      deleted_files.emplace_back(fd);
      continue;
    }
    if (may_be_pointer(status)) expect_record_locks(true);  // they survive exec
    received(fd, managed);
    note_sharing(fd);
  }
  proxies.clear();
  for (const UniqueFd& deleted : deleted_files) {
    look_up_all();
    log::best_effort(
        harl::with_placed(deleted.get(), [](PlacedFile& /*file*/) { return Status(); }));
  }
}

}  // namespace harl::shim
