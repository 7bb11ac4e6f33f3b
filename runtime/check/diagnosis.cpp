#include "runtime/check/diagnosis.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <set>

#include "runtime/check/repairs.hpp"
#include "runtime/mover/mover.hpp"
#include "runtime/store/ledger.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl {
namespace {

using Kind = Problem::Kind;

// A file id's record, as far as it can be read.
struct Recorded {
  std::optional<RecordFile::Contents> contents;  // from the record, or else from its copy
  std::optional<Error> damage;                   // why the record itself would not do
  bool in_use = false;
};

Recorded read_record(const Id& id, const Stored& stored) {
  Recorded found;
  found.damage = Error{EIO, "its record is gone"};
  for (const std::string& name : {record_name(id), record_copy_name(id)}) {
    const Stored::Entry* entry = stored.find(name);
    if (entry == nullptr || found.contents) continue;
    const auto contents =
        RecordFile::open(entry->folder, name).and_then([&](const RecordFile& file) {
          found.in_use |= file.in_use();
          return file.lock_shared().and_then([&] { return file.load(); });
        });
    if (contents && contents->record.file == id) found.contents = *contents;
    if (name == record_name(id))
      found.damage = found.contents
                         ? std::nullopt
                         : std::optional(contents ? Error{EIO, "its record is another file's"}
                                                  : contents.error());
  }
  return found;
}

bool names(const Sighting& sighting, const Id& id) {
  return sighting.pointer && *sighting.pointer && (*sighting.pointer)->file == id;
}

bool holds_damaged_pointer(const Sighting& sighting) {
  if (!sighting.pointer) return sighting.pointer.error().code == EIO;
  const Result<UniqueFd> fd = open_file(sighting.path, O_RDONLY);
  std::string head(kPointerSize + 1, '\0');
  const std::size_t length = fd ? read_at(fd->get(), head, 0, sighting.path).value_or(0) : 0;
  return length == kPointerSize || resembles_pointer(head.substr(0, length));
}

class Examiner {
 public:
  explicit Examiner(const Workspace& workspace)
      : workspace_(workspace), store_(list_store(workspace)) {}

  Diagnosis run() {
    for (const Device& device : workspace_.config().devices) {
      if (const Result<Id> id = identify_device(device.path); !id) {
        add({Kind::missing_device, device.path, describe(id.error())});
        complete_ = false;
      }
    }
    for (const auto& [id, stored] : store_) records_[id] = read_record(id, stored);
    look_around();
    for (const auto& [id, stored] : store_) examine(id, stored);
    for (const Sighting& sighting : sightings_) examine_unclaimed(sighting);
    examine_ledgers();
    return std::move(diagnosis_);
  }

 private:
  void add(Problem problem) { diagnosis_.problems.push_back(std::move(problem)); }

  // Finds the pointers, and the files that records call their owners whatever they hold now.
  void look_around() {
    std::set<std::uint64_t> owners;
    std::set<std::pair<dev_t, ino_t>> seen;
    const auto note = [&](const std::string& path, const struct stat& status) {
      if (!may_be_pointer(status) && !owners.contains(status.st_ino)) return;
      if (!seen.emplace(status.st_dev, status.st_ino).second) return;
      if (Result<Sighting> sighting = look_at(path)) sightings_.push_back(std::move(*sighting));
    };
    for (const auto& [id, record] : records_) {
      if (!record.contents) continue;
      for (const Inode& owner : record.contents->state.owners) owners.insert(owner.number);
    }
    walk_roots(workspace_, note);
    for (const auto& [id, record] : records_) {
      struct stat status {};
      if (record.contents && belongs_to(id, workspace_.config().id) &&
          ::lstat(record.contents->last_path.c_str(), &status) == 0) {
        note(record.contents->last_path, status);
      }
    }
    for (const Sighting& sighting : sightings_) {
      by_inode_.emplace(sighting.inode.number, &sighting);
      if (sighting.pointer && *sighting.pointer)
        by_id_[(*sighting.pointer)->file].push_back(&sighting);
    }
  }

  [[nodiscard]] bool is_ours(const Id& id, const Recorded& record) const {
    const auto& roots = workspace_.config().roots;
    return belongs_to(id, workspace_.config().id) || by_id_.contains(id) ||
           (record.contents &&
            std::any_of(roots.begin(), roots.end(), [&](const std::string& root) {
              return is_within(record.contents->last_path, root) &&
                     !nested_workspace(record.contents->last_path);
            }));
  }

  [[nodiscard]] bool nested_workspace(const std::string& path) const {
    const WorkspaceSite site = locate_workspace(parent_of(path), "");
    return site.exists && site.directory != workspace_.directory();
  }

  void examine(const Id& id, const Stored& stored) {
    const Recorded& record = records_[id];
    if (!is_ours(id, record)) return;
    if (record.damage) return examine_without_record(id, stored, record);
    const RecordFile::Contents& contents = *record.contents;
    const Folder& home = stored.find(record_name(id))->folder;
    const Pointer pointer{
        id, home.owner(), identify_device(home.device()).value_or(Id()), home.device(), {}};

    const Sighting* owner = nullptr;
    std::vector<const Sighting*> copies;
    for (const Sighting* sighting : by_id_[id]) {
      claimed_.insert(sighting);
      if (contents.state.owned_by(sighting->inode))
        owner = sighting;
      else
        copies.push_back(sighting);
    }
    if (owner != nullptr) {
      ++diagnosis_.files;
      examine_data(pointer, *owner, record);
    } else if (!record.in_use) {
      examine_unnamed(pointer, stored, contents, copies);
    }
    for (const Sighting* copy : copies)
      examine_copy(*copy, owner != nullptr ? owner->path : contents.last_path);
  }

  void examine_data(const Pointer& pointer, const Sighting& owner, const Recorded& record) {
    const State& state = record.contents->state;
    struct stat status {};
    const bool trailed = ::stat(owner.path.c_str(), &status) == 0 && status.st_size != kPointerSize;
    if (!record.in_use && (state.moving || state.unlinking || state.unlinked || trailed)) {
      add({Kind::interrupted, owner.path, "a process was killed while it changed the file", 0,
           [path = owner.path] { return repair::settle(path); }});
    }
    const auto size = repair::open_by_record(pointer, workspace_).and_then([](const auto& file) {
      return file->size(-1);
    });
    if (size || !complete_ ||
        !look_at(owner.path)
             .map([&](const Sighting& now) { return names(now, pointer.file); })
             .value_or(false))
      return;
    add({Kind::lost_data, owner.path,
         text(without_remedy(size.error()),
              "; put that file back, or use --repair --accept-loss to read zeros there"),
         0,
         [pointer, &workspace = workspace_] { return repair::accept_loss(pointer, workspace); }});
  }

  static std::string without_remedy(const Error& error) {
    const std::string words = describe(error);
    return words.substr(0, words.rfind("; run `harl fsck"));
  }

  // No pointer in sight owns the data. Takes a copy off the list if that is to become the owner.
  void examine_unnamed(const Pointer& pointer, const Stored& stored,
                       const RecordFile::Contents& contents, std::vector<const Sighting*>& copies) {
    const State& state = contents.state;
    const Sighting* former = nullptr;
    for (const Inode& owner : state.owners) {
      for (auto [at, end] = by_inode_.equal_range(owner.number); at != end; ++at) {
        if (owner.is(at->second->inode)) former = at->second;
      }
    }
    const Workspace& workspace = workspace_;
    const auto discard = [pointer, &workspace] { return repair::discard(pointer, workspace); };
    const bool sole = state.owners[1].number == 0;
    const bool switched = state.moving && former != nullptr && former->pointer.has_value();
    if (state.unlinked || (sole && (state.unlinking || switched))) {
      return add({Kind::leftover, contents.last_path,
                  switched ? "a move was killed; the file itself is whole" : "it was deleted",
                  stored.bytes,
                  [discard] { return discard().map([] { return std::string("freed"); }); },
                  discard});
    }
    if (former != nullptr && !(former->pointer && *former->pointer) &&
        holds_damaged_pointer(*former)) {
      claimed_.insert(former);
      return add({Kind::damaged_pointer, former->path, "the pointer is damaged; its data is there",
                  0, [pointer, path = former->path, &workspace] {
                    return repair::rewrite_pointer(pointer, path, workspace);
                  }});
    }
    if (!copies.empty()) {
      add({Kind::copied_pointer, copies.front()->path,
           text("it is a copy of the pointer that was at ", escape_name(contents.last_path)), 0,
           [path = copies.front()->path] { return repair::adopt(path); }});
      copies.erase(copies.begin());
      return;
    }
    add({Kind::orphan, contents.last_path,
         "no pointer under the roots names this data; it was deleted, overwritten or moved without "
         "the library",
         stored.bytes, [pointer, &workspace] { return repair::resurrect(pointer, workspace); },
         discard});
  }

  void examine_copy(const Sighting& copy, const std::string& original) {
    add({Kind::copied_pointer, copy.path,
         text("it is a copy of the pointer ", escape_name(original), ", not of its data"), 0,
         [path = copy.path]() -> repair::Done {
           const UniqueFd fd = HARL_TRY(open_logical(path));
           const auto file = HARL_TRY(PlacedFile::attach(fd.get()));
           if (file && HARL_TRY(file->attributes(fd.get())).outdated) {
             return fail(ESTALE,
                         "the original has changed since; delete the copy, or give it today's data "
                         "with `harl restore`");
           }
           HARL_TRY(restore(fd.get()));
           return "made it a plain file with data of its own";
         }});
  }

  void examine_without_record(const Id& id, const Stored& stored, const Recorded& record) {
    const std::vector<const Sighting*>& pointers = by_id_[id];
    claimed_.insert(pointers.begin(), pointers.end());
    const Stored::Entry* entry = stored.find(record_name(id));
    const std::string where = !pointers.empty()
                                  ? pointers.front()->path
                                  : stored.entries[0].folder.path(stored.entries[0].name);
    const bool unfinished = pointers.empty() && entry != nullptr && stored.entries.size() == 1;
    if ((unfinished && record.in_use) || (entry == nullptr && !complete_)) return;
    const auto discard = [id, stored] { return repair::discard(id, stored); };
    if (unfinished && record.damage->code != ENOTSUP) {
      return add(
          {Kind::leftover, where, "a process was killed while it created a file", stored.bytes,
           [discard] { return discard().map([] { return std::string("freed"); }); }, discard});
    }
    if (record.damage->code == ENOTSUP)
      return add({Kind::damaged_record, where, describe(*record.damage)});
    if (!record.contents) {
      const std::string detail =
          text(without_remedy(*record.damage), ", and there is no copy of it");
      if (!pointers.empty()) return add({Kind::damaged_record, where, detail});
      return add({Kind::orphan,
                  where,
                  detail + "; `harl gc --force` frees the pieces",
                  stored.bytes,
                  {},
                  discard});
    }
    const Record& saved = record.contents->record;
    const Id home_id = pointers.empty() ? saved.device_ids[saved.homes().front()]
                                        : (*pointers.front()->pointer)->home_id;
    std::optional<Folder> home;
    if (entry != nullptr) home = entry->folder;
    for (const Device& device : workspace_.config().devices) {
      if (!home && identify_device(device.path) == home_id)
        home.emplace(device.path, stored.entries[0].folder.owner());
    }
    if (!home)
      return add({Kind::damaged_record, where,
                  "the device that holds its record is not in this workspace"});
    add({Kind::damaged_record, where, without_remedy(*record.damage), stored.bytes,
         [home = *home, stored, contents = *record.contents] {
           return repair::rebuild_record(home, stored, contents);
         },
         pointers.empty() ? std::function<Status()>(discard) : nullptr});
  }

  // A pointer to data that the listing did not show: another workspace's, a new file's, or none.
  void examine_unclaimed(const Sighting& sighting) {
    if (claimed_.contains(&sighting) || (sighting.pointer && !*sighting.pointer)) return;
    const auto size = open_logical(sighting.path).and_then([](const UniqueFd& fd) {
      return PlacedFile::attach(fd.get()).and_then(
          [&](const auto& file) { return file ? file->size(fd.get()) : Result<std::uint64_t>(0); });
    });
    if (size || size.error().code != EIO || !complete_) return;
    add({sighting.pointer ? Kind::dangling_pointer : Kind::damaged_pointer, sighting.path,
         sighting.pointer ? text(without_remedy(size.error()), "; delete the pointer")
                          : "it cannot be read as a pointer, and no record here names it"});
  }

  void examine_ledgers() {
    std::map<uid_t, std::uint64_t> granted;
    const auto& devices = workspace_.config().devices;
    const auto ssd = std::find_if(devices.begin(), devices.end(),
                                  [](const Device& d) { return d.kind == DeviceClass::ssd; });
    if (!workspace_.config().ssd_capacity || ssd == devices.end() || !diagnosis_.problems.empty())
      return;
    if (Folder(ssd->path, ::geteuid()).open(workspace_.config().id.hex() + ".ledger", O_RDONLY))
      granted[::geteuid()] = 0;
    for (const auto& [id, record] : records_) {
      if (!record.contents || record.contents->record.placement.workspace != workspace_.config().id)
        continue;
      if (record.in_use) return;
      // Looking at the file has returned what a killed process had been granted in advance.
      const Recorded now = read_record(id, store_.at(id));
      for (const PartState& part :
           now.contents ? now.contents->state.parts : std::vector<PartState>()) {
        if (part.grant != kMaxOffset)
          granted[store_.at(id).entries[0].folder.owner()] += part.grant;
      }
    }
    for (const auto& [owner, sum] : granted) {
      const auto open = [folder = Folder(ssd->path, owner), id = workspace_.config().id] {
        return Ledger::open(folder, id);
      };
      const auto counted = open().map([](const Ledger& ledger) { return ledger.granted(); });
      if (!counted || *counted == sum) continue;
      add({Kind::wrong_ledger, ssd->path,
           text(*counted, " bytes of SSD capacity are booked, but ", sum, " are used"), 0,
           [open, used = sum]() -> repair::Done {
             Ledger ledger = HARL_TRY(open());
             HARL_TRY(ledger.set(used));
             return "corrected";
           }});
    }
  }

  const Workspace& workspace_;
  const std::map<Id, Stored> store_;
  std::map<Id, Recorded> records_;
  std::vector<Sighting> sightings_;
  std::multimap<std::uint64_t, const Sighting*> by_inode_;
  std::map<Id, std::vector<const Sighting*>> by_id_;
  std::set<const Sighting*> claimed_;
  bool complete_ = true;  // every device is there
  Diagnosis diagnosis_;
};

}  // namespace

std::string_view name_of(Problem::Kind kind) {
  constexpr std::array kNames = {
      "missing-device", "damaged-record",  "lost-data",      "interrupted",      "leftover",
      "orphan",         "damaged-pointer", "copied-pointer", "dangling-pointer", "wrong-ledger"};
  return kNames.at(static_cast<std::size_t>(kind));
}

Diagnosis diagnose(const Workspace& workspace) { return Examiner(workspace).run(); }

}  // namespace harl
