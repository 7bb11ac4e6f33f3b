// Whether pointers and data belong together, one to one.
#include <fcntl.h>

#include "runtime/check/examination.hpp"
#include "runtime/check/repairs.hpp"

namespace harl {
namespace {

using Kind = Problem::Kind;

// `size_suffices` where the file cannot have been a plain one that happens to have that size.
bool holds_damaged_pointer(const Sighting& sighting, bool size_suffices) {
  if (!sighting.pointer) return sighting.pointer.error().code == EIO;
  if (sighting.sound() != nullptr) return false;
  const Result<UniqueFd> fd = open_file(sighting.path, O_RDONLY);
  std::string head(kPointerSize + 1, '\0');
  head.resize(fd ? read_at(fd->get(), head, 0, sighting.path).value_or(0) : 0);
  return (size_suffices && head.size() == kPointerSize) || resembles_pointer(head);
}

// As when a creation is killed. Bytes that were sealed and then lost do not count as none.
bool never_held_data(const Holding& holding, const State& state) {
  const auto& entries = holding.stored.entries;
  return std::all_of(state.parts.begin(), state.parts.end(),
                     [](const PartState& part) { return part.sealed == PartState().sealed; }) &&
         std::all_of(entries.begin(), entries.end(), [&](const Stored::Entry& entry) {
           return entry.size == 0 || entry.name == record_name(holding.id) ||
                  entry.name == record_copy_name(holding.id);
         });
}

bool lacks_a_backing_file(const Holding& holding, const Record& record) {
  const PartMap map(record.placement, record.r2f);
  for (std::uint32_t part = 0; part < map.parts().size(); ++part) {
    if (map.parts()[part].used &&
        holding.stored.find(backing_name(holding.id, part, false)) == nullptr) {
      return true;
    }
  }
  return false;
}

// No pointer in sight owns the data. Takes a copy off the list if that is to become the owner.
Problem examine_unnamed(const Examination& exam, const Holding& holding,
                        const RecordFile::Contents& contents, const Pointer& pointer,
                        std::vector<Sighting>& copies) {
  const State& state = contents.state;
  const Workspace& workspace = exam.workspace;
  const std::optional<Sighting>& former = holding.former;
  const std::uint64_t bytes = holding.stored.bytes;
  const auto discard = [pointer, &workspace] { return repair::discard(pointer, workspace); };
  if (state.unlinked) return leftover(contents.last_path, "it was deleted", bytes, discard);
  if (state.draft) return leftover(contents.last_path, "a migration was killed", bytes, discard);
  if (former && !former->pointer && former->pointer.error().code != EIO) {
    return {Kind::damaged_pointer, former->path, describe(former->pointer.error())};
  }
  if (former &&
      holds_damaged_pointer(*former, !state.moving && under_roots(workspace, former->path))) {
    return {Kind::damaged_pointer, former->path, "the pointer is damaged; its data is there", 0,
            [pointer, path = former->path, &workspace] {
              return repair::rewrite_pointer(pointer, path, workspace);
            }};
  }
  if (state.moving && state.owners[1].number == 0) {
    if (former && former->pointer) {
      return leftover(former->path, "a move was killed; the file itself is whole", bytes, discard);
    }
    if (exam.complete && never_held_data(holding, state) &&
        lacks_a_backing_file(holding, contents.record)) {
      return leftover(contents.last_path, "its creation was killed", bytes, discard);
    }
  }
  if (!copies.empty()) {
    const std::string path = copies.front().path;
    copies.erase(copies.begin());
    return {Kind::copied_pointer, path,
            text("it is a copy of the pointer that was at ", escape_name(contents.last_path)), 0,
            [path] { return repair::adopt(path); }};
  }
  const std::string_view cause =
      state.moving      ? "a move was killed, so it may be only a part of the file"
      : state.unlinking ? "it was being deleted, but a pointer elsewhere may still name it"
                        : "it was deleted, overwritten or moved without the library";
  return {Kind::orphan,
          contents.last_path,
          text("no pointer under the roots names this data; ", cause),
          bytes,
          [pointer, &workspace] { return repair::resurrect(pointer, workspace); },
          discard};
}

}  // namespace

void examine_names(Examination& exam, const Holding& holding,
                   const RecordFile::Contents& contents) {
  const Folder& home = holding.stored.find(record_name(holding.id))->folder;
  const Pointer pointer{
      holding.id, home.owner(), identify_device(home.device()).value_or(Id()), home.device(), {}};
  const Sighting* owner = nullptr;
  std::vector<Sighting> copies;
  for (const Sighting& sighting : holding.pointers) {
    if (contents.state.owned_by(sighting.inode)) {
      owner = &sighting;
    } else {
      copies.push_back(sighting);
    }
  }
  if (owner != nullptr) {
    ++exam.diagnosis.files;
    examine_pieces(exam, holding, contents, pointer, owner->path);
  } else if (!holding.record.in_use) {
    exam.add(examine_unnamed(exam, holding, contents, pointer, copies));
  }
  const std::string original = escape_name(owner != nullptr ? owner->path : contents.last_path);
  for (const Sighting& copy : copies) {
    exam.add({Kind::copied_pointer, copy.path,
              text("it is a copy of the pointer ", original, ", not of its data"), 0,
              [path = copy.path] { return repair::separate(path); }});
  }
}

void examine_stranger(Examination& exam, const Sighting& sighting) {
  const auto size = open_logical(sighting.path).and_then([](const UniqueFd& fd) {
    return PlacedFile::attach(fd.get()).and_then(
        [&](const auto& file) { return file ? file->size(fd.get()) : Result<std::uint64_t>(0); });
  });
  if (!size && size.error().code == ENOTSUP) {
    return exam.add({Kind::damaged_pointer, sighting.path, describe(size.error())});
  }
  if (size || size.error().code != EIO || !exam.complete) return;
  const std::string cause = without_remedy(size.error());
  if (!sighting.pointer) {
    return exam.add({Kind::damaged_pointer, sighting.path,
                     "it cannot be read as a pointer, and no record here names it"});
  }
  exam.add({Kind::dangling_pointer, sighting.path,
            cause + "; if the data is gone for good, delete the pointer"});
}

}  // namespace harl
