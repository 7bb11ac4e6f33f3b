// The adapter's entry, and the life of a file handle.
#include <strings.h>

#include <cerrno>
#include <cstring>
#include <map>
#include <memory>

#include "shim/mpi/adapter/agreement.hpp"
#include "shim/mpi/adapter/flatten.hpp"
#include "shim/mpi/adapter/handle.hpp"

namespace harl::mpi {
namespace {

class Handles {
 public:
  // Never destroyed: a program may close its files in an exit handler.
  static Handles& get() {
    static auto* const instance = new Handles;
    return *instance;
  }

  Handle* find(MPI_File file) {
    const std::lock_guard lock(mutex_);
    const auto found = handles_.find(file);
    return found == handles_.end() ? nullptr : found->second.get();
  }

  // Puts `handle`, which may be null, in the place of what it returns.
  std::unique_ptr<Handle> exchange(MPI_File file, std::unique_ptr<Handle> handle) {
    const std::lock_guard lock(mutex_);
    auto before = handles_.extract(file);
    if (handle) handles_.emplace(file, std::move(handle));
    return before ? std::move(before.mapped()) : nullptr;
  }

 private:
  std::mutex mutex_;
  std::map<MPI_File, std::unique_ptr<Handle>> handles_;
};

// Whether this rank would serve a collective call as a list without asking the others.
bool takes_lists_unasked(File* file) {
  if (file == nullptr || !file->placed()) return false;
  return host->lists == Lists::automatic ? file->packing({}).remapped
                                         : host->lists == Lists::always;
}

// Collective. The file is placed on all ranks.
void allow_collective_lists(MPI_Comm communicator, Handle& handle, bool unasked) {
  handle.placed = handle.collective_lists = true;
  handle.lists_unasked = unasked;
  int size = 1;
  LIBRARY(Comm_size)(communicator, &size);
  if (size == 1) return;
  MPI_Request request = MPI_REQUEST_NULL;
  LIBRARY(Comm_idup)(communicator, &handle.ranks.emplace(), &request);
  wait_politely(request);
}

// Whether a rank makes a collective call here never depends on what that rank alone has seen.
int open(const Call& call) {
  const auto communicator = as<MPI_Comm>(call.words[0]);
  const char* name = as<const char*>(call.words[1]);
  const int mode = as<int>(call.words[2]);
  if ((mode & MPI_MODE_RDONLY) != 0 && is_first_rank(communicator)) host->expect_reading(name);
  auto [outcome, file, path] = host->open(call, name);
  const char* stripped = name != nullptr ? after_prefix(name) : nullptr;

  const bool placed = file != nullptr && file->placed();
  std::array seen = {placed, !placed, !takes_lists_unasked(file),
                     stripped != nullptr && path == name, stripped != nullptr && path == stripped};
  if (can_agree(communicator))
    seen = any_rank(communicator, seen);
  else
    seen = {};
  const auto [any_placed, any_lacks_it, any_asks, took_whole_name, took_prefix_off] = seen;

  Handle* handle = nullptr;
  if (outcome == MPI_SUCCESS) {
    // With the hint romio_no_indep_rw, only the aggregators have opened the file. A name with a
    // colon means what it meant to them. If that is not known, the I/O is the MPI library's.
    if (file == nullptr && (stripped == nullptr || took_whole_name != took_prefix_off)) {
      file = host->open_again(stripped != nullptr && took_prefix_off ? stripped : name,
                              (mode & MPI_MODE_RDONLY) == 0);
    }
    MPI_File opened = *as<MPI_File*>(call.words[4]);
    auto made = file != nullptr ? std::make_unique<Handle>(opened, *file, mode) : nullptr;
    handle = made.get();
    Handles::get().exchange(opened, std::move(made));
  }
  if (!any_placed) return outcome;
  // Some have opened it only now. They also differ if it was restored while they opened it.
  std::array refuses = {false, any_asks};
  if (any_lacks_it)
    refuses = any_rank(
        communicator, std::array{handle == nullptr || !handle->placed, !takes_lists_unasked(file)});
  if (handle != nullptr && !refuses[0]) allow_collective_lists(communicator, *handle, !refuses[1]);
  return outcome;
}

int close(const Call& call) {
  const auto* closing = as<MPI_File*>(call.words[0]);
  const auto handle = closing != nullptr ? Handles::get().exchange(*closing, nullptr) : nullptr;
  if (!handle) return call.pass_on();
  if (handle->ranks) LIBRARY(Comm_free)(&*handle->ranks);
  const int error = handle->file.release();
  const int own = error != 0 ? handle->raise(error) : MPI_SUCCESS;
  const int outcome = call.pass_on();
  return outcome != MPI_SUCCESS ? outcome : own;
}

std::optional<View> view_of(const Call& call) {
  const auto displacement = as<MPI_Offset>(call.words[1]);
  const char* representation = as<const char*>(call.words[4]);
  if (displacement < 0 || representation == nullptr || ::strcasecmp(representation, "native") != 0)
    return std::nullopt;
  MPI_Count etype_size = 0;
  LIBRARY(Type_size_x)(as<MPI_Datatype>(call.words[2]), &etype_size);
  std::optional<FlatType> filetype = flatten(as<MPI_Datatype>(call.words[3]));
  if (etype_size <= 0 || !filetype || filetype->extent < 0) return std::nullopt;
  return View{displacement, static_cast<std::uint64_t>(etype_size), std::move(*filetype)};
}

// ROMIO flattens some nested types wrongly, and an empty block can throw off its idea of the file
// pointer. A file must not be laid out partly by its reading of a view and partly by ours.
void compare_with_library(Handle& handle, const View& view) {
  constexpr std::uint64_t kSamples = 6;  // in each of two tiles
  const TypeMap tiles =
      view.filetype.map.repeated(2, view.filetype.extent).shifted(view.displacement);
  const std::uint64_t etypes = view.filetype.map.size() / view.etype_size;
  if (etypes == 0) return;
  bool agrees = true;
  for (std::uint64_t i = 0; agrees && i < 2 * kSamples; ++i) {
    const std::uint64_t etype =
        i / kSamples * etypes + (etypes - 1) * (i % kSamples) / (kSamples - 1);
    const auto offset = static_cast<MPI_Offset>(etype);
    MPI_Offset answer = -1;
    LIBRARY(File_get_byte_offset)(handle.mpi, offset, &answer);
    agrees = answer == tiles.blocks_at(etype * view.etype_size).offset;
    LIBRARY(File_seek)(handle.mpi, offset, MPI_SEEK_SET);
    LIBRARY(File_get_position)(handle.mpi, &answer);
    if (answer != offset) handle.knows_pointer = false;
  }
  LIBRARY(File_seek)(handle.mpi, 0, MPI_SEEK_SET);
  if (!agrees) handle.view.reset();
}

int set_view(Handle& handle, const Call& call) {
  const int outcome = call.pass_on();
  // After a failure, there is no telling which view the library has.
  handle.view = outcome == MPI_SUCCESS ? view_of(call) : std::nullopt;
  handle.knows_pointer = true;
  if (handle.view && handle.placed && (handle.mode & MPI_MODE_SEQUENTIAL) == 0)
    compare_with_library(handle, *handle.view);
  if (handle.view && handle.file.may_be_traced()) {
    const auto& [displacement, etype_size, filetype] = *handle.view;
    handle.file.record({static_cast<std::uint64_t>(displacement), etype_size, filetype.map.size(),
                        static_cast<std::uint64_t>(filetype.extent), filetype.map.blocks()});
  }
  return outcome;
}

int sync(Handle& handle, const Call& call) {
  const std::uint64_t start = host->now();
  int error = 0;
  const int outcome = handle.file.sync(call, error);
  if (outcome != MPI_SUCCESS) return outcome;
  if (error != 0) return handle.raise(error);
  if (handle.file.may_be_traced())
    handle.file.record({Operation::sync, true, 0, 0, start, host->now()}, {}, false);
  return outcome;
}

int serve(const Call& call) {
  if (call.function == Function::open) return open(call);
  if (call.function == Function::close) return close(call);
  Handle* handle = Handles::get().find(as<MPI_File>(call.words[0]));
  if (handle == nullptr) return call.pass_on();
  if (call.function == Function::set_view) return set_view(*handle, call);
  if (call.function == Function::sync) return sync(*handle, call);
  return transfer(*handle, call);
}

int class_of(int error_number) {
  switch (error_number) {
    case ENOSPC:
      return MPI_ERR_NO_SPACE;
    case EDQUOT:
      return MPI_ERR_QUOTA;
    case EACCES:
      return MPI_ERR_ACCESS;
    case EROFS:
      return MPI_ERR_READ_ONLY;
    case ENOMEM:
      return MPI_ERR_NO_MEM;
    default:
      return MPI_ERR_IO;
  }
}

}  // namespace

bool Handle::all_agree(bool yes) const {
  return ranks ? !any_rank(*ranks, std::array{!yes})[0] : yes;
}

int Handle::raise(int error_number) const {
  const int code = class_of(error_number);
  LIBRARY(File_call_errhandler)(mpi, code);
  return code;
}

extern "C" [[gnu::visibility("default")]] Serve harl_start_adapter(const char* version,
                                                                   const Host* library) {
  if (std::strcmp(version, kBridgeVersion) != 0) return nullptr;
  host = library;
  return LIBRARY(Type_size_x) != nullptr ? serve : nullptr;  // MPI 3 has all that is needed
}

}  // namespace harl::mpi
