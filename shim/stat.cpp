// The stat family, and the tree walkers that call it inside libc.
#include <fts.h>
#include <ftw.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "shim/core/borrowing.hpp"
#include "shim/core/libc.hpp"
#include "shim/core/naming.hpp"

using namespace harl;
using namespace harl::shim;

namespace {

std::uint64_t size_in(const struct stat& status) {
  return static_cast<std::uint64_t>(status.st_size);
}
std::uint64_t size_in(const struct statx& status) { return status.stx_size; }

dev_t device_in(const struct stat& status) { return status.st_dev; }
dev_t device_in(const struct statx& status) {
  return makedev(status.stx_dev_major, status.stx_dev_minor);
}

// A lock or a sync of the file here would have brought a plain one's size up to date.
bool may_be_outdated(int fd, dev_t device) {
  if (!FileSystem::of(fd, device).may_be_stale()) return false;
  const Result<FileStatus> status = status_of(fd);
  return status && !User::cached_pointer(FileKey::of(*status)).empty();
}

void overlay(struct stat& status, const Pointer::AtRest& data) {
  status.st_size = static_cast<off_t>(data.size);
  status.st_blocks = static_cast<blkcnt_t>(data.blocks);
}

void overlay(struct statx& status, const Pointer::AtRest& data) {
  status.stx_size = data.size;
  status.stx_blocks = data.blocks;
}

void overlay_times(struct stat& status, const Attributes& attributes) {
  status.st_mtim = attributes.modified;
  status.st_ctim = attributes.changed;
}

void overlay_times(struct statx& status, const Attributes& attributes) {
  const auto convert = [](const timespec& time) {
    return statx_timestamp{time.tv_sec, static_cast<std::uint32_t>(time.tv_nsec), 0};
  };
  status.stx_mtime = convert(attributes.modified);
  status.stx_ctime = convert(attributes.changed);
}

// A pointer at rest tells all. False if the file has to be attached.
template <class Stat, class Again>
bool correct_at_rest(const Target& target, Stat& status, Again again) {
  const int saved = errno;
  const Section section;
  LogicalFile file;
  const UniqueFd fd = target.open_to_look(file.flags);
  file.fd = fd.get();
  file.status.st_mode = S_IFREG;
  file.status.st_size = kPointerSize;
  const std::optional<Pointer> pointer =
      fd ? read_pointer(file).value_or(std::nullopt) : std::nullopt;
  const bool tells = pointer && pointer->at_rest && !may_be_outdated(fd.get(), device_in(status));
  if (tells) again(fd.get());
  errno = saved;
  if (!tells || size_in(status) != kPointerSize) return false;
  overlay(status, *pointer->at_rest);
  return true;
}

int correct_by_restoring(const Target& target, FunctionRef<void(int)> again) {
  if (restore_for_borrower(target) != 0) return -1;
  const UniqueFd named(
      target.is_descriptor() ? -1 : REAL(openat)(target.directory, target.path, O_PATH));
  if (!named && !target.is_descriptor()) return -1;
  again(named ? named.get() : target.directory);
  return 0;
}

// `again(fd)` fills `status` afresh, because the name may have passed to another file meanwhile.
template <class Stat, class Again>
int correct(const Target& target, Stat& status, Again again) {
  const auto fill = [&](PlacedFile& file, int fd) -> Status {
    const Attributes attributes = HARL_TRY(file.times().attributes(fd));
    again(fd);
    overlay(status, {attributes.size, attributes.blocks});
    overlay_times(status, attributes);
    return {};
  };
  if (const Ref description = target.is_descriptor() ? peek(target.directory) : Ref();
      description && description->placed()) {
    const int fd = target.directory;
    const auto served =
        description->with_file(fd, [&](PlacedFile& file) { return fill(file, fd); });
    if (!served) again(fd);
    return static_cast<int>(served.value_or(0));
  }
  if (borrows_memory()) return correct_by_restoring(target, again);
  if (!watching_paths()) return 0;
  if (!target.is_descriptor() && size_in(status) == kPointerSize &&
      correct_at_rest(target, status, again))
    return 0;
  return with_placed(target, fill, again).value_or(0);
}

int corrected(int outcome, const Target& target, struct stat* status) {
  if (outcome != 0 || !may_be_pointer(*status)) return outcome;
  return correct(target, *status, [&](int fd) { REAL(fstat)(fd, status); });
}

using Visitor = int (*)(const char*, const struct stat*, int, FTW*);
using OldVisitor = int (*)(const char*, const struct stat*, int);

struct Walk {
  Visitor visit = nullptr;
  OldVisitor visit_old = nullptr;
  int flags = 0;
};
constinit thread_local Walk walk;

int visit_corrected(const char* path, const struct stat* status, int kind, FTW* place) {
  const Walk mine = walk;
  forget_working_directory();
  struct stat copy = *status;
  const char* name = (mine.flags & FTW_CHDIR) != 0 ? path + place->base : path;
  if (kind == FTW_F && corrected(0, Target::followed(name), &copy) != 0) kind = FTW_NS;
  const int outcome = mine.visit != nullptr ? mine.visit(path, &copy, kind, place)
                                            : mine.visit_old(path, &copy, kind);
  walk = mine;  // the visitor may have walked another tree
  return outcome;
}

}  // namespace

HARL_EXPORT int stat(const char* path, struct stat* status) noexcept {
  return corrected(REAL(stat)(path, status), Target::followed(path), status);
}

HARL_EXPORT int lstat(const char* path, struct stat* status) noexcept {
  return corrected(REAL(lstat)(path, status), Target::unfollowed(path), status);
}

HARL_EXPORT int fstat(int fd, struct stat* status) noexcept {
  return corrected(REAL(fstat)(fd, status), Target::of(fd), status);
}

HARL_EXPORT int fstatat(int directory, const char* path, struct stat* status, int flags) noexcept {
  return corrected(REAL(fstatat)(directory, path, status, flags), {directory, path, flags}, status);
}

HARL_EXPORT int statx(int directory, const char* path, int flags, unsigned mask,
                      struct statx* status) noexcept {
  constexpr unsigned kChanged = STATX_SIZE | STATX_BLOCKS | STATX_MTIME | STATX_CTIME;
  if ((mask & kChanged) != 0) mask |= STATX_SIZE | STATX_TYPE;
  if (REAL(statx)(directory, path, flags, mask, status) != 0) return -1;
  // The kernel gives more than it was asked for, and programs use it.
  if ((status->stx_mask & STATX_SIZE) == 0 || !may_be_pointer(status->stx_mode, status->stx_size))
    return 0;
  return correct({directory, path, flags}, *status, [&](int fd) {
    REAL(statx)(fd, "", flags | AT_EMPTY_PATH, mask, status);
  });
}

// What programs built against glibc before 2.33 call.
HARL_EXPORT int __xstat(int /*version*/, const char* path, struct stat* status) noexcept {
  return stat(path, status);
}
HARL_EXPORT int __lxstat(int /*version*/, const char* path, struct stat* status) noexcept {
  return lstat(path, status);
}
HARL_EXPORT int __fxstat(int /*version*/, int fd, struct stat* status) noexcept {
  return fstat(fd, status);
}
HARL_EXPORT int __fxstatat(int /*version*/, int directory, const char* path, struct stat* status,
                           int flags) noexcept {
  return fstatat(directory, path, status, flags);
}

HARL_EXPORT int nftw(const char* path, Visitor visit, int descriptors, int flags) {
  walk = {visit, nullptr, flags};
  const int outcome = REAL(nftw)(path, visit_corrected, descriptors, flags);
  forget_working_directory();
  return outcome;
}

HARL_EXPORT int ftw(const char* path, OldVisitor visit, int descriptors) {
  walk = {nullptr, visit, 0};
  return REAL(ftw)(
      path,
      [](const char* name, const struct stat* status, int kind) {
        return visit_corrected(name, status, kind, nullptr);
      },
      descriptors);
}

HARL_EXPORT FTSENT* fts_read(FTS* tree) {
  FTSENT* entry = REAL(fts_read)(tree);
  forget_working_directory();
  if (entry != nullptr && entry->fts_info == FTS_F && (tree->fts_options & FTS_NOSTAT) == 0 &&
      corrected(0, Target::followed(entry->fts_accpath), entry->fts_statp) != 0) {
    entry->fts_info = FTS_NS;
    entry->fts_errno = errno;
  }
  return entry;
}

HARL_EXPORT FTSENT* fts_children(FTS* tree, int options) {
  FTSENT* first = REAL(fts_children)(tree, options);
  if (first == nullptr || options == FTS_NAMEONLY || (tree->fts_options & FTS_NOSTAT) != 0)
    return first;
  const bool roots = first->fts_level == FTS_ROOTLEVEL;
  const int directory =
      roots ? AT_FDCWD : REAL(open)(tree->fts_cur->fts_accpath, O_PATH | O_CLOEXEC);
  for (FTSENT* entry = first; entry != nullptr; entry = entry->fts_link) {
    if (entry->fts_info == FTS_F) corrected(0, {directory, entry->fts_name, 0}, entry->fts_statp);
  }
  if (directory >= 0) REAL(close)(directory);
  return first;
}
