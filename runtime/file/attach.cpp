#include "runtime/file/attach.hpp"

#include <fcntl.h>

#include "runtime/base/log.hpp"
#include "runtime/file/pieces.hpp"
#include "runtime/file/reopen.hpp"

namespace harl {
namespace {

// Notes where the pointer and its workspace are now.
Status note_site(PlacedFile& file, const LogicalFile& logical, const std::string& workspace_path,
                 bool as_new_owner) {
  const Origin here = origin_of(logical);
  const Result<Origin> workspace = origin_of(workspace_path);
  return file.state().edit(logical.fd, [&](State& state) {
    if (as_new_owner) state.owners = {here.inode, {}};
    if (workspace && (as_new_owner || is_original(state.maker, *workspace)))
      state.maker = *workspace;
    state.site = here.site;
  });
}

// With several names, the recorded one stays for as long as it is one of them.
bool has_been_renamed(const State& state, const LogicalFile& logical) {
  if (state.site.path == logical.path || logical.path.empty() || has_no_name(logical.fd))
    return false;
  const Result<FileStatus> there = status_at(state.site.path);
  return !there || !state.owned_by(there->inode());
}

Surroundings surroundings_of(const LogicalFile& logical, bool fresh) {
  return hooks.surroundings != nullptr ? hooks.surroundings(logical.path, fresh) : Surroundings();
}

// A descriptor that cannot read it would cost another open, which most ranks can be spared.
Result<std::optional<Pointer>> pointer_of(const LogicalFile& logical, bool may_use_cache) {
  if (may_use_cache && !serves(logical.flags, O_RDONLY) && logical.status.size() == kPointerSize) {
    auto cached = parse_pointer(User::cached_pointer(FileKey::of(logical.status)));
    if (cached && *cached) return cached;
  }
  return read_pointer(logical);
}

// One attempt to attach through a pointer that has been read.
class Attachment {
 public:
  Attachment(const LogicalFile& logical, Pointer pointer, const FileKey& key, Surroundings around,
             Use use = Use::any)
      : logical_(logical),
        key_(key),
        use_(use),
        pointer_(std::move(pointer)),
        finder_(std::move(around), pointer_.user, effective_user(), true) {}

  Result<std::shared_ptr<PlacedFile>> run() {
    // A pointer that was moved here from another copy of the job has its data only there.
    const Status loaded = load();
    if (!loaded && (loaded.error().code != EIO || !is_where_recorded()))
      return Failure(loaded.error());
    if (!loaded || (is_relocated() && prefers_recorded())) {
      finder_.prefer_recorded();
      HARL_TRY(load());
    }
    if (!is_relocated()) finder_.prefer_recorded();
    const bool becomes_owner = logical_.fd >= 0 && HARL_TRY(judge());
    return make(becomes_owner);
  }

 private:
  [[nodiscard]] bool is_relocated() const { return home_->device() != pointer_.home; }
  [[nodiscard]] const Surroundings& around() const { return finder_.surroundings(); }

  // Joins the node's users first, and takes its lock before it reads. So from then on no node moves
  // or frees the data, and the state shows whether one has begun to.
  Status load() {
    const std::string name = record_name(pointer_.file);
    user_ = std::make_unique<User>(key_, pointer_.file, use_ == Use::any);
    record_.reset();
    std::string bytes;
    const bool where_recorded = around().workspace.empty() || around().is_near(pointer_.home);
    const Result<Folder> home =
        finder_.search({pointer_.home, pointer_.home_id}, [&](const Folder& folder) -> Status {
          HARL_TRY(folder.owner());
          if (!where_recorded) HARL_TRY(folder.status(name));
          user_->leave(false);
          HARL_TRY(user_->enter(folder.path(name)));
          Control& control = user_->control();
          const std::lock_guard lock(control.mutex);
          epoch_ = control.epoch.load();
          switches_ = control.switches.load();
          const bool needs_lock = user_->needs_lock();
          if (!needs_lock && use_ == Use::any) bytes = control.cache.record();
          contents_ = bytes.empty() ? fail(ENOENT) : parse_contents(bytes);
          // Another user may have begun to write since the pointer was read.
          if (contents_ && !fit_each_other() && logical_.fd >= 0) {
            const std::optional<Pointer> now = HARL_TRY(pointer_of(logical_, true));
            if (now && now->file == pointer_.file) pointer_ = *now;
          }
          if (contents_ && fit_each_other()) return {};
          record_ = HARL_TRY(RecordFile::open(folder, name));
          if (needs_lock) HARL_TRY(user_->take_lock(*record_));
          HARL_TRY(record_->refresh());
          return read_record(control);
        });
    if (!home && home.error().code == ENOENT) {
      HARL_TRY(check_pointer(Fresh::data_untouched));
      return fail(EIO, text("its data is gone: there is no ",
                            finder_.as_recorded({pointer_.home, pointer_.home_id}).path(name),
                            "; run `harl fsck`"));
    }
    home_ = HARL_TRY(home);
    return {};
  }

  // Then neither the pointer nor the record needs a second look.
  [[nodiscard]] bool fit_each_other() const {
    const State& state = contents_->state;
    return contents_->record.file == pointer_.file && state.watched_by == 0 &&
           (pointer_.at_rest
                ? state.phase == Phase::resting && state.generation == pointer_.generation
                : state.phase == Phase::writing && state.oldest_generation <= pointer_.generation &&
                      state.generation >= pointer_.generation);
  }

  Status read_record(Control& control) {
    const auto read = [&]() -> Status {
      record_status_ = HARL_TRY(stat_of(record_->fd(), record_->path()));
      if (static_cast<std::size_t>(record_status_->st_size) > kMaxRecordSize)
        return record_->load().map([](auto&& /*never*/) {});
      contents_ =
          parse_contents(HARL_TRY(control.cache.read(*record_, *record_status_, kMaxRecordSize)));
      return {};
    };
    HARL_TRY(read());
    if (contents_ && fit_each_other()) return {};
    // A description of its own, since the node's lock keeps the first alive.
    RecordFile locker = HARL_TRY(RecordFile::open(record_->folder(), record_name(pointer_.file)));
    HARL_TRY(locker.lock_shared());
    HARL_TRY(check_pointer(Fresh::data_if_quick));
    HARL_TRY(read());
    if (!contents_) return record_->damaged(contents_.error());
    const bool unlinked = contents_->state.phase == Phase::unlinked;
    if (unlinked && has_no_name(record_->fd())) return fail(ENOENT);
    if (logical_.fd >= 0 && logical_.file_system().may_be_stale() &&
        (unlinked || may_be_behind(pointer_, contents_->state)))
      HARL_TRY(check_pointer(Fresh::data_untouched));
    if (contents_->record.file != pointer_.file)
      return fail(EIO, text(record_->path(), " belongs to another file"));
    return {};
  }

  Status check_pointer(Fresh wanted) {
    if (logical_.fd < 0) return {};
    LogicalFile file = HARL_TRY(LogicalFile::unnamed(logical_.fd));
    const std::optional<Pointer> now = HARL_TRY(read_fresh_pointer(file, wanted));
    if (!now || now->file != pointer_.file) return fail(kMoved);
    pointer_ = *now;
    return {};
  }

  // Whether the workspace around the pointer is a copy of the one that the data belongs to.
  [[nodiscard]] bool is_in_copied_job() const {
    const Origin& maker = contents_->state.maker;
    const Result<Origin> here = origin_of(around().workspace);
    return here && (maker.inode.number == 0 || !is_original(maker, *here));
  }

  [[nodiscard]] bool is_where_recorded() const {
    const Folder recorded = finder_.as_recorded({pointer_.home, pointer_.home_id});
    return logical_.fd >= 0 && recorded.status(record_name(pointer_.file));
  }

  // The record has been found on the workspace's devices, but the recorded ones have it too. Those
  // are right for the original pointer, and for a job that has a copy of only some devices.
  [[nodiscard]] bool prefers_recorded() const {
    if (!is_where_recorded()) return false;
    const State& state = contents_->state;
    return shares_a_device() || (state.maker.inode.number != 0 && is_in_copied_job() &&
                                 is_original({state.owners[0], state.site}, origin_of(logical_)));
  }

  [[nodiscard]] bool shares_a_device() const {
    return std::ranges::any_of(contents_->record.placement.devices,
                               [&](const Device& device) { return around().is_near(device.path); });
  }

  // A job that was copied with all its devices inside it has data of its own, and each pointer that
  // lies where the original did is its owner.
  [[nodiscard]] bool is_counterpart() const {
    const State& state = contents_->state;
    const Record& record = contents_->record;
    if (!around().embeds(home_->device()) || !is_in_copied_job()) return false;
    for (std::size_t i = 0; i < record.device_ids.size(); ++i) {
      const Result<Folder> folder =
          finder_.locate({record.placement.devices[i].path, record.device_ids[i]});
      if (!folder || !around().embeds(folder->device())) return false;
    }
    const std::size_t base = parent_of(around().workspace).size();
    const std::size_t inner = home_->device().size() - base;
    const std::string former_base =
        state.maker.inode.number != 0 ? parent_of(state.maker.site.path)
        : is_relocated()
            ? pointer_.home.substr(0, pointer_.home.size() - std::min(inner, pointer_.home.size()))
            : "?";
    return state.site.path == former_base + logical_.path.substr(base) &&
           state.oldest_generation <= pointer_.generation &&
           pointer_.generation <= state.generation;
  }

  // Sets the standing. True if the pointer is to be recorded as the owner.
  Result<bool> judge() {
    standing_ = standing_of(pointer_, origin_of(logical_), contents_->state, [&] {
      Result<RecordFile> record = RecordFile::open(*home_, record_name(pointer_.file));
      return !record || !record->lock_shared() || record->in_use_beyond(user_->control().node);
    });
    const uid_t holder = logical_.status.st_uid;
    const bool same_owner = home_->owner() == holder;
    // Anyone who knows the id can put a record in a workspace of theirs.
    if (standing_ <= Standing::sharer && (same_owner || !is_relocated()))
      return !contents_->state.owned_by(logical_.status.inode());  // it has a new inode number
    standing_ = std::max(standing_, Standing::copy);
    // Or a third user could have us pour the owner's data into a file of theirs.
    if (!same_owner && holder != effective_user())
      return fail(EACCES, "it is one user's copy of another's pointer; use the original");
    // The original's record is out of sight, and it may have written to the devices that both use.
    if (is_relocated() && around().embeds(home_->device()) && shares_a_device())
      standing_ = Standing::outdated;
    return same_owner && is_counterpart();
  }

  Result<std::shared_ptr<PlacedFile>> make(bool becomes_owner) {
    const State state = contents_->state;
    if (use_ == Use::any) record_.reset();  // the node's lock may be on it
    auto file = std::make_shared<PlacedFile>(
        FileState::Found{pointer_, *home_, state, std::move(user_), standing_, epoch_, switches_,
                         std::move(record_)},
        std::move(contents_->record), finder_, logical_);
    if (logical_.fd < 0) return file;
    if (becomes_owner && note_site(*file, logical_, around().workspace, true))
      file->state().set_standing(Standing::owner);
    if (file->is_copy() && pointer_.version_1 && file->times().written_after(logical_.status))
      file->state().set_standing(Standing::outdated);
    if (!becomes_owner && !file->is_copy() && home_->may_change() &&
        has_been_renamed(state, logical_))
      log::best_effort(note_site(*file, logical_, around().workspace, false));

    Control& control = file->state().control();
    if (!file->state().at_rest()) control.unrested.store(true);
    if (state.phase == Phase::unlinked && has_no_name(logical_.fd)) control.unlinked.store(true);
    if (!record_status_) return file;  // another user has seen to the rest
    {
      const std::lock_guard lock(control.mutex);
      if (control.switches.load() == switches_)
        control.cache.keep_pointer(format_pointer(pointer_).value_or(""));
      if (file->state().last_ticket().valid() && state.phase == Phase::resting &&
          !control.writing.load())
        raise_to(control.writes.size, state.summary.size);
    }
    if (nanoseconds(record_status_->st_atim) + 12 * kHour < tick_ns()) file->note_aging();
    if (home_->is_mine() &&
        ((record_status_->st_mode & 0777) != ((logical_.status.st_mode & 0666) | 0600) ||
         record_status_->st_gid != logical_.status.st_gid)) {
      file->note_unseen_chmod();
    }
    return file;
  }

  const LogicalFile& logical_;
  const FileKey key_;
  const Use use_;
  Pointer pointer_;
  DeviceFinder finder_;
  std::optional<Folder> home_;
  std::unique_ptr<User> user_;
  std::optional<RecordFile> record_;  // unless the node's cache has served
  std::optional<struct stat> record_status_;
  Result<RecordContents> contents_ = fail(ENOENT);
  Standing standing_ = Standing::owner;
  std::uint64_t epoch_ = 0;
  std::uint64_t switches_ = 0;
};

}  // namespace

Result<std::shared_ptr<PlacedFile>> attach_anew(const LogicalFile& logical,
                                                const Pointer& pointer) {
  return Attachment(logical, pointer, FileKey::of(logical.status), surroundings_of(logical, false))
      .run();
}

Result<std::shared_ptr<PlacedFile>> attach(int fd) {
  LogicalFile logical = HARL_TRY(LogicalFile::unnamed(fd));
  if (!may_be_pointer(logical.status)) return nullptr;
  logical.path = path_of(fd);
  return attach(logical);
}

Result<std::shared_ptr<PlacedFile>> attach(const LogicalFile& first_look, Use use) {
  std::optional<LogicalFile> later_look;
  for (bool first = true;; first = false) {
    const LogicalFile& logical =
        first ? first_look : later_look.emplace(HARL_TRY(LogicalFile::of(first_look.fd)));
    if (!may_be_pointer(logical.status)) return nullptr;
    const std::optional<Pointer> pointer = HARL_TRY(pointer_of(logical, first));
    if (!pointer) return nullptr;
    const FileKey key = FileKey::of(logical.status);
    if (auto known = recall(pointer->file, key);
        known && !known->state().has_moved() && !known->is_copy() &&
        known->state().copy().oldest_generation <= pointer->generation) {
      return known;
    }
    Result<std::shared_ptr<PlacedFile>> file =
        Attachment(logical, *pointer, key, surroundings_of(logical, !first), use).run();
    if (file && use == Use::any) remember(*file, key);
    if (file || (file.error().code != kMoved && (file.error().code != EIO || !first))) return file;
  }
}

Result<std::shared_ptr<PlacedFile>> attach_unnamed(const Id& file, const Folder& home,
                                                   Surroundings surroundings) {
  // The recorded home tells whether the devices have been moved or copied.
  const Record record = HARL_TRY(HARL_TRY(RecordFile::open(home, record_name(file))).load()).record;
  const Id marker = known_device_id(home.device()).value_or(Id());
  Pointer pointer{file, home.user(), marker, home.device(), {}};
  if (!surroundings.is_near(record.placement.devices[record.homes().front()].path))
    pointer.home = record.placement.devices[record.homes().front()].path;
  return Attachment({}, pointer, FileKey::of(file), std::move(surroundings)).run();
}

void follow_rename(PlacedFile& file, const LogicalFile& logical) {
  if (!file.is_copy() && has_been_renamed(file.state().copy(), logical))
    log::best_effort(note_site(file, logical, surroundings_of(logical, false).workspace, false));
}

Status with_placed(int fd, FunctionRef<Status(PlacedFile&)> act) {
  return with_placed(HARL_TRY(LogicalFile::of(fd)), act);
}

Status with_placed(const LogicalFile& logical, FunctionRef<Status(PlacedFile&)> act, Use use) {
  const int fd = logical.fd;
  std::shared_ptr<PlacedFile> former;
  for (std::optional<Status> done;;) {
    // The data that a move has left behind is let go of only once the new is in hand. So this
    // process stays a user throughout, and is the one that brings the new to rest.
    const Result<std::shared_ptr<PlacedFile>> file = former ? attach(fd) : attach(logical, use);
    if (file && *file) (*file)->opened(false);
    if (former) former->closed(-1, false);
    if (!file || !*file) return done.value_or(file.map([](const auto& /*plain*/) {}));
    former = *file;
    if (!done) done = act(*former);
    if (!*done && former->state().moved_away(fd, done->error())) {
      done.reset();
    } else if ((former->state().was_freed() && former->state().control().unlinked.load()) ||
               !former->state().may_have_moved() || former->state().locked(fd) ||
               !former->state().has_moved()) {
      former->closed(fd, false);
      return *done;
    }
  }
}

}  // namespace harl
