#include "runtime/mover/removal.hpp"

#include "runtime/base/log.hpp"

namespace harl {
namespace {

bool has_no_name(int fd) {
  const Result<struct stat> status = stat_of(fd, "the file");
  if (!status) return status.error().code == ESTALE || status.error().code == ENOENT;
  if (status->st_nlink != 1) return status->st_nlink == 0;
  // NFS and FUSE keep a file that is open, as this one is, under a hidden name.
  const std::string path = path_of(fd);
  const std::string_view name = std::string_view(path).substr(path.rfind('/') + 1);
  return (name.starts_with(".nfs") && name.size() == 28) || name.starts_with(".fuse_hidden");
}

}  // namespace

Removal::Removal(UniqueFd fd) : fd_(std::move(fd)) {
  file_ = PlacedFile::attach(fd_.get()).value_or(nullptr);
  if (file_ && file_->is_copy()) file_ = nullptr;
  const Result<struct stat> status = stat_of(fd_.get(), "the file");
  if (!file_ || !status || status->st_nlink != 1) return;
  // Tells fsck, after a kill, that the pointer was deleted and not moved out of its sight.
  [[maybe_unused]] const Status marked =
      file_->edit_state(fd_.get(), [](State& state) { state.unlinking = true; });
}

void Removal::finish() {
  if (!file_) return;
  const Result<Inode> inode = inode_of(fd_.get());
  const bool gone = has_no_name(fd_.get());
  const Status marked = file_->edit_state(-1, [&](State& state) {
    // The other owner may be long gone, and fsck must not then bring a deleted name back.
    state.unlinking = gone && inode && state.disown(*inode);
    if (gone && !state.unlinking) state.unlinked = true;
  });
  if (!marked && marked.error().code != kMoved) {
    log::info(text("its data is left for `harl gc`: ", describe(marked.error())));
  }
  file_ = nullptr;
}

}  // namespace harl
