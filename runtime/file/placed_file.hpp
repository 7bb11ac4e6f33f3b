// A placed file as one process sees it, with the behaviour of a plain file.
#pragma once

#include "runtime/base/clock.hpp"
#include "runtime/file/activity.hpp"
#include "runtime/file/append_lease.hpp"
#include "runtime/file/hooks.hpp"
#include "runtime/file/other_writers.hpp"
#include "runtime/file/ranges.hpp"
#include "runtime/file/times.hpp"
#include "runtime/file/transfer.hpp"

namespace harl {

// Linux moves no more in one call.
inline constexpr std::size_t kMaxTransfer = 0x7ffff000;

// Puts the parts together, in the order that each call needs; attach.hpp makes one. Each `fd` is a
// descriptor on the logical file, as for FileState, and each call may give kMoved. Thread-safe.
class PlacedFile {
 public:
  PlacedFile(FileState::Found found, Record record, DeviceFinder finder,
             const LogicalFile& logical);
  ~PlacedFile() { depart(-1, true); }

  // The pieces are in file order. A count short of their total means the end of the file, or an
  // error that the next call will meet.
  Result<std::size_t> read(int fd, std::span<const Piece> pieces, bool direct = false);
  Result<std::size_t> write(int fd, std::span<const Piece> pieces, bool direct = false);

  // The common read, without a Section, a lock or an allocation. False: call read().
  bool try_read(const Piece& piece) {
    const FileState::Ticket began = state_.last_ticket();
    const std::uint64_t now = tick_ns();
    if (is_buffered() || is_copy() || is_due(now) || !began.valid() || state_.caches_expired() ||
        piece.end() > began.control->writes.size.load() || !harl::try_read(backing_, piece) ||
        !began.valid() || (may_be_cut_off(piece) && !backing_.is_marked_up_to(piece.end()))) {
      return false;
    }
    began.control->usage.note(Direction::read, piece, now);
    return true;
  }

  // The pieces' offsets count from the end of the file; they are changed to where they went.
  Result<std::size_t> append(int fd, std::span<Piece> pieces, std::uint64_t size_limit,
                             bool direct);
  // The common append while is_in_a_burst(). `now` is tick_ns(). 0: call append().
  std::size_t try_append(int fd, Piece& piece, std::uint64_t size_limit, std::uint64_t now);

  Status truncate(int fd, std::uint64_t size);
  // fallocate, without the modes that shift data.
  Status allocate(int fd, int mode, Range range);
  // SEEK_DATA or SEEK_HOLE.
  Result<std::uint64_t> seek(int fd, std::uint64_t offset, int whence);
  // All but the pointer, which is the caller's to sync.
  Status sync(int fd, bool data_only);

  // What any close does after a write: reports delayed errors, and a pointer that has been damaged.
  Status flush(int fd);

  // Around each use of the file, such as an open file description. After the last that `writes`,
  // the file comes to rest if it can, and after the last of all the process departs.
  void opened(bool writes);
  void closed(int fd, bool writes);
  bool has_one_use();

  // Stops counting as a user, as at exit or exec. The last user tidies up, and frees an unlinked
  // file if `may_free`. Any later operation joins again.
  void depart(int fd, bool may_free);

  // Before the process gives up privileges: does now what it would lack the permission for later.
  Status prepare_for_fewer_rights(int fd, bool writes);

  // Whether this process is making many appends in quick succession.
  [[nodiscard]] bool is_in_a_burst() const { return lease_.may_be_held(); }

  // Makes the next call keep the pieces from a purge.
  void note_aging() { freshened_at_.store(0); }

  // The pointer's mode or group has been changed without the library; and what an open does then.
  void note_unseen_chmod() { unseen_chmod_.store(true); }
  void follow_unseen_chmod(int fd);

  // Attached through a copy of the pointer, which may at most read the data.
  [[nodiscard]] bool is_copy() const { return state_.standing() > Standing::sharer; }
  // ESTALE for a copy whose data has been written since it was made.
  Status check_current(int fd);

  [[nodiscard]] const Record& record() const { return backing_.record(); }
  Backing& backing() { return backing_; }
  FileState& state() { return state_; }
  Space& space() { return space_; }
  Size& size() { return size_; }
  Syncer& syncer() { return syncer_; }
  Lifetime& lifetime() { return lifetime_; }
  Activity& activity() { return activity_; }
  Times& times() { return times_; }

 private:
  [[nodiscard]] bool is_buffered() const { return cache_ && state_.segment() != 0; }
  [[nodiscard]] bool is_due(std::uint64_t now) const {
    return now - checked_at_.load(std::memory_order_relaxed) > kSecond ||
           freshened_at_.load(std::memory_order_relaxed) == 0;
  }
  // After it has been read. Under a remapping table, a truncation leaves zeros among what stays.
  [[nodiscard]] bool may_be_cut_off(const Piece& piece) const {
    return backing_.map().size_mark() && piece.length > 0 && piece.data[piece.length - 1] == 0;
  }
  Status upkeep(int fd, bool writing);
  Status before_change(int fd);
  Result<std::uint64_t> size_for_append(int fd);
  Result<std::size_t> append_locked(int fd, std::span<Piece> pieces, std::uint64_t size_limit,
                                    bool direct);
  std::size_t append_leased(Piece& piece, std::uint64_t size_limit, std::uint64_t now);

  Backing backing_;
  FileState state_;
  Space space_{state_, backing_};
  Size size_;
  Syncer syncer_{state_, backing_, size_};
  Lifetime lifetime_{state_, backing_, space_, syncer_};
  Activity activity_;
  Times times_;
  OtherWriters other_writers_{state_, backing_};
  AppendLease lease_{state_};
  std::unique_ptr<ReadCache> cache_;

  std::atomic<std::uint64_t> checked_at_ = tick_ns();
  std::atomic<std::uint64_t> freshened_at_ = tick_ns();
  std::atomic<std::uint64_t> seen_mode_changes_;
  std::atomic<bool> unseen_chmod_ = false;
  std::atomic<int> threads_writing_ = 0;
  int uses_ = 0;  // these two are guarded as the user is
  int writing_uses_ = 0;
};

}  // namespace harl
