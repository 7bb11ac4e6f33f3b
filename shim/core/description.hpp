// What the library knows of one open file description that it traces or serves.
#pragma once

#include <optional>

#include "runtime/base/section.hpp"
#include "runtime/file/attach.hpp"
#include "runtime/mover/gate.hpp"
#include "runtime/small/gauge.hpp"
#include "shim/core/append_position.hpp"
#include "shim/core/call.hpp"
#include "shim/core/copied_reads.hpp"
#include "shim/core/observer.hpp"

namespace harl::shim {

// Logs the message, if the error has one, and returns -1 with errno set.
int report(std::string_view path, const Error& error);

// The MPI_File_open that this thread is in, or 0.
[[gnu::tls_model("initial-exec")]] inline constinit thread_local std::uint64_t current_mpi_opening;

// What it takes to place a file once it outgrows the threshold.
struct SmallFile {
  std::shared_ptr<const Placement> placement;
  std::string gate;
  Gauge* gauge = nullptr;
  ino_t inode = 0;
  // sharings() at the open. Once it differs, the description may be in use out of our sight.
  std::atomic<std::uint64_t> opened_at = 0;
  std::atomic<std::uint64_t> safe_until = 0;  // a write that ends by here needs no look
};

// How often this thread has synced a traced or placed file.
[[gnu::tls_model("initial-exec")]] inline constinit thread_local std::uint64_t syncs_made;

class Description {
 public:
  Description(std::string path, int flags) : path_(std::move(path)) { note_flags(flags); }

  ~Description();

  // Set up by the opener before the description is shared.
  Observer observer;
  Gate gate;
  std::optional<SmallFile> small;
  std::unique_ptr<CopiedReads> copied;
  void serve(std::shared_ptr<PlacedFile> file);
  void refuse(Error error);

  AppendPosition append_position;

  // Just before `fd`, its last descriptor, is closed: lets the file come to rest, or frees it.
  void finish(int fd);

  // The same at exit or exec, for all of the process's uses of the file.
  void depart(int fd, bool may_free);

  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] bool placed() const {
    return switching_.load() || file_.load() != nullptr || refusal_;
  }
  // It has always been plain, and holds nothing but memory.
  [[nodiscard]] bool is_only_observed() const {
    return !was_placed_.load() && !placed() && !gate && !small && !copied;
  }
  [[nodiscard]] bool writable() const;
  [[nodiscard]] int flags() const { return flags_.load(std::memory_order_relaxed); }
  void note_flags(int flags) { flags_.store(flags, std::memory_order_relaxed); }
  // Another process may have it too from now on, change its flags and use its position.
  void note_shared(int fd) {
    shared_.store(true);
    append_position.always_tell_kernel(fd);
  }

  // Runs act(file) inside a Section, following the file if it moves. Nothing once it is plain.
  template <class Act>
  Served<off_t> with_file(int fd, Act act) {
    if (!placed()) return std::nullopt;
    const int saved = errno;
    const Section section;
    const Result<std::optional<off_t>> outcome = follow(fd, [&](PlacedFile& file) -> Result<off_t> {
      if constexpr (std::is_same_v<decltype(act(file)), Status>) {
        HARL_TRY(act(file));
        return 0;
      } else {
        return static_cast<off_t>(HARL_TRY(act(file)));
      }
    });
    if (!outcome) return report(path_, outcome.error());
    errno = saved;
    return *outcome;
  }

  Served<ssize_t> transfer(const Call& call);

  // Runs `place` on a plain file while this description's new callers wait, and follows it.
  void switch_to_placed(int fd, FunctionRef<Status()> place);

  // The plain file is being used in a way that such a switch would not wait for.
  void pin_plain() {
    if (small) small->opened_at.store(~std::uint64_t{0});
  }

  // For a route that only a plain file can take. Tells the planner; -1 and errno if the file is
  // placed and cannot be restored.
  int make_plain(int fd, Route route, bool quietly = false);

  // The MPI_File_open that made it, or 0.
  const std::uint64_t mpi_opening = current_mpi_opening;

 private:
  template <class Act>
  Result<std::optional<off_t>> follow(int fd, Act act) {
    if (switching_.load()) const std::lock_guard wait(mutex_);
    if (refusal_) return Failure(*refusal_);
    while (PlacedFile* file = file_.load()) {
      const Result<off_t> outcome = act(*file);
      if (outcome || !file->state().moved_away(fd, outcome.error())) return HARL_TRY(outcome);
      HARL_TRY(attach_again(fd, file));
    }
    return std::nullopt;
  }
  PlacedFile* current_file(int fd);
  Status attach_again(int fd, const PlacedFile* moved);
  Served<ssize_t> read(const Call& call, std::size_t total);
  std::size_t try_append(const Call& call, std::size_t total);
  Served<ssize_t> write(const Call& call, std::size_t total);
  [[nodiscard]] bool misaligned(const Call& call, off_t offset) const;

  const std::string path_;
  std::atomic<int> flags_ = 0;
  std::atomic<bool> shared_ = false;
  std::atomic<std::uint32_t> routes_ = 0;  // one bit for each that has been taken
  std::atomic<PlacedFile*> file_ = nullptr;
  std::atomic<bool> switching_ = false;
  std::atomic<bool> was_placed_ = false;
  std::optional<Error> refusal_;  // a pointer that came to us open and leads nowhere
  std::mutex mutex_;
  bool finished_ = false;
  std::vector<std::shared_ptr<PlacedFile>> files_;  // the last is current; threads may be in others
};

// Whether RLIMIT_FSIZE forbids this size. If so, raises SIGXFSZ and sets errno, as the kernel does.
bool beyond_size_limit(std::uint64_t size);

}  // namespace harl::shim
