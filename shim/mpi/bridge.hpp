// What libharl.so, which knows no MPI, and an adapter, which knows one, offer each other.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <span>

#include "runtime/dispatch/vectored.hpp"
#include "runtime/trace/list.hpp"

namespace harl::mpi {

// An adapter serves only the library of its own release.
inline constexpr const char* kBridgeVersion = HARL_VERSION "/5";

// Every function here takes at most six integers and pointers, which all 64-bit ABIs pass in
// registers. So a call can be handed on without knowing whether a handle is an int or a pointer.
using Word = std::uintptr_t;
using Entry = int (*)(Word, Word, Word, Word, Word, Word);

enum Trait : unsigned {
  kControl = 1U << 0,
  kRead = 1U << 1,
  kWrite = 1U << 2,
  kAt = 1U << 3,
  kCollective = 1U << 4,
  kNonblocking = 1U << 5,
  kBegin = 1U << 6,
  kEnd = 1U << 7,
  kShared = 1U << 8,
  kLargeCount = 1U << 9,
};

enum class Function : std::uint8_t {
#define FUNCTION(name, traits) name,
#include "shim/mpi/functions.def"
  count
};

inline constexpr std::size_t kFunctions = static_cast<std::size_t>(Function::count);
inline constexpr std::array<std::uint16_t, kFunctions> kTraits = {
#define FUNCTION(name, traits) traits,
#include "shim/mpi/functions.def"
};

constexpr bool has(Function function, unsigned traits) {
  return (kTraits[static_cast<std::size_t>(function)] & traits) != 0;
}

struct Call {
  Function function;
  std::array<Word, 6> words;
  Entry next;

  [[nodiscard]] bool is(unsigned traits) const { return has(function, traits); }
  [[nodiscard]] int pass_on() const {
    return next(words[0], words[1], words[2], words[3], words[4], words[5]);
  }
};

// The file behind an MPI file handle, if it is managed or placed. Thread-safe, except for the lock.
class File {
 public:
  // Where some pieces lie once the remapping table has packed them.
  struct Packing {
    bool remapped = false;
    std::uint64_t runs = 0;
  };

  // A file may be traced only from the first request that reaches far enough.
  [[nodiscard]] virtual bool may_be_traced() const = 0;
  virtual bool traces_up_to(std::uint64_t end) = 0;
  // Also true of a file that is only read, through a remapped copy.
  [[nodiscard]] virtual bool placed() const = 0;
  virtual Packing packing(std::span<const Piece> pieces) = 0;
  virtual std::uint64_t size() = 0;

  // The bytes moved, which fall short only at the end of the file; or minus an errno. It follows
  // the file if that turns plain.
  virtual std::int64_t transfer(Direction direction, std::span<const Piece> pieces) = 0;

  // Passes on an MPI_File_sync, and sees to it that a placed file is synced, once. `error` is 0 or
  // the errno of a sync that the library did not make.
  virtual int sync(const Call& call, int& error) = 0;

  // Keeps data sieving, but no other list, out of a range. False if this process is in the way.
  virtual bool lock(std::int64_t offset, std::int64_t end) = 0;
  virtual void unlock() = 0;

  // The MPI library's own POSIX calls are traced only between a `true` and its `false`.
  virtual void trace_beneath(bool on) = 0;
  virtual void record(const MpiCall& call, const StridedBlocks& run, bool continues) = 0;
  virtual void record(const MpiView& view) = 0;

  // A call that began at Host::now() `start` has just moved so many bytes. Timing the MPI library's
  // POSIX calls instead would count other work on a plain file than on a placed one.
  virtual void add_time(Operation operation, std::uint64_t bytes, std::uint64_t start) = 0;

  // Before the MPI library closes its descriptor. Frees this object. 0 or an errno.
  virtual int release() = 0;

 protected:
  ~File() = default;
};

// HARL_MPI_LISTS.
enum class Lists : std::uint8_t { automatic, always, never };

// What follows the first colon of a file's name, or null. Some MPI libraries take that for the
// path, and what precedes it for the kind of file system.
inline const char* after_prefix(const char* name) {
  const char* colon = std::strchr(name, ':');
  return colon != nullptr ? colon + 1 : nullptr;
}

struct Opened {
  int outcome = 0;
  File* file = nullptr;        // null unless the MPI library has a traced or placed file open
  const char* path = nullptr;  // that file's: the whole name, or after_prefix() of it
};

struct Host {
  Lists lists;

  // A function or a variable of the MPI library, or null.
  void* (*function)(const char* name);
  void* (*variable)(const char* name);
  std::uint64_t (*now)();

  // Whether all of MPI_COMM_WORLD is known to join the adapter's collective calls.
  bool (*all_ranks_have_adapter)();

  // Passes on an MPI_File_open, and sees which file the MPI library opens.
  Opened (*open)(const Call& call, const char* name);

  // For a rank on which the MPI library has not opened the file yet. Null unless the file is traced
  // or placed.
  File* (*open_again)(const char* path, bool writable);

  // On one rank, before an MPI_File_open for reading. The ranks take several rounds of messages to
  // open a file, and the drives can work meanwhile.
  void (*expect_reading)(const char* name);
};

using Serve = int (*)(const Call& call);

// The one symbol of an adapter. Null if `version` is not its own.
using StartAdapter = Serve (*)(const char* version, const Host* host);
inline constexpr const char* kStartAdapter = "harl_start_adapter";

}  // namespace harl::mpi
