#include "shim/core/truncation.hpp"

#include <unistd.h>

#include "runtime/file/reopen.hpp"
#include "runtime/mover/mover.hpp"
#include "shim/core/descriptors.hpp"
#include "shim/core/small_file.hpp"

namespace harl::shim {
namespace {

constinit std::atomic<bool> has_opened_a_copy = false;

// `cp f.bak f` is about to read what truncating would destroy, if f.bak is a copy of f's pointer.
Status restore_open_copies(const Id& data) {
  if (!has_opened_a_copy.load()) return {};
  for (int fd = next_tracked(0); fd >= 0; fd = next_tracked(fd + 1)) {
    const Ref description = lookup(fd);
    const std::shared_ptr<PlacedFile> file =
        description && description->placed() ? attach(fd).value_or(nullptr) : nullptr;
    if (file && file->is_copy() && file->record().file == data && file->check_current(fd))
      HARL_TRY(restore(fd));
  }
  return {};
}

}  // namespace

void note_opened_copy() { has_opened_a_copy.store(true); }

Status truncate_opened(LogicalFile& logical, Opening& opening) {
  const int fd = logical.fd;
  for (;; logical.status = HARL_TRY(status_of(fd))) {
    const Result<std::shared_ptr<PlacedFile>> file = attach(logical);
    const Placement* wanted = opening.decision.placement.get();
    const bool stays = file && *file && (*file)->state().standing() == Standing::owner;
    if (!stays || (wanted != nullptr && !is_laid_out_as(**file, *wanted))) opening.pass_gate();
    if (file && !*file) {
      const bool cut = writes(logical.flags) ? ::ftruncate(fd, 0) == 0
                                             : ::truncate(proc_path(fd).c_str(), 0) == 0;
      return cut ? Status() : fail(errno);
    }
    HARL_TRY(HeldFd::keep_reserve());  // while failing still loses nothing
    if (!stays || !(*file)->state().home().check_locks()) return start_over(fd, nullptr);
    HARL_TRY(restore_open_copies((*file)->record().file));
    const bool goes_back = opening.takes_back(**file, session::Decision::Return::if_truncated) ||
                           belongs_back(**file, fd, 0);
    if (goes_back && start_over(fd, nullptr)) return {};
    if (opening.alone && !is_laid_out_as(**file, *wanted) && start_over(fd, wanted)) return {};
    opening.truncated = *file;
    Status cut = (*file)->truncate(fd, 0);
    if (!cut && cut.error().code == EIO) return start_over(fd, nullptr);
    if (cut || cut.error().code != kMoved) return cut;
  }
}

}  // namespace harl::shim
