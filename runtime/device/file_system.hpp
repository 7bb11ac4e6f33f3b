// What a file system can do and needs. The only place that knows one kind from another: all other
// code asks these members.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>

namespace harl {

// When one node sees what another has written to a plain file.
enum class Coherence : std::uint8_t {
  at_once,
  at_open,        // once the writer has closed or synced it, and the reader opens it
  after_a_while,  // when the reader's caches time out
};

// The defaults are what is safe for a kind that HARL does not know.
struct FileSystem {
  std::string_view name = "an unknown file system";

  // A server or a daemon answers, so calls are slow, and writes may be held back until a close.
  bool remote = true;
  // Other machines may use it too.
  bool shared = true;
  Coherence coherence = Coherence::after_a_while;

  // Why its locks do not reach other nodes, and what to change. Empty if nothing says so.
  std::string_view lock_fault = {};
  // A lock that this kernel lists as its own has not been sent to any server.
  bool lists_only_local_locks = false;
  // It refuses a lease only if someone else has the file open.
  bool lease_refusal_is_proof = false;
  // It holds a file's lock for the whole of a write, and those who wait for that spin.
  bool spins_on_writes = false;

  // Its reads and writes go through the kernel's page cache, which takes advice. A FUSE server may
  // bypass that for any file.
  bool takes_advice = true;

  // A file has the same inode number on every node, and after every mount.
  bool stable_inodes = true;
  // A write to a full device may succeed, and fail only at fsync or close.
  bool reports_full_late = true;

  // It sends the whole cached page for a write to part of it, unless the file has a range lock.
  bool widens_writes = false;
  // It keeps old pages while this node has the file open for writing, until a lock is taken.
  bool writers_keep_old_pages = false;
  // Beneath the kernel is another cache, which keeps sizes and small files for up to a second.
  bool has_hidden_cache = false;
  // Beneath the kernel's caches is a client that orders all nodes' writes and truncations, and
  // knows a file's true length.
  bool has_coherent_client = false;

  // Every change to a file's bytes moves its ctime, by the time that a reader is sure to see them.
  // No program can set that back, so a copy can be checked against it.
  bool stamps_changes = false;

  // Where it is not 0, it stays the same from one mount to the next. A block copy has it too.
  std::uint64_t id = 0;

  // Whether this node's caches may show less than another node has written and sent.
  [[nodiscard]] bool may_be_stale() const { return shared && coherence != Coherence::at_once; }

  static FileSystem at(const std::string& path);

  // `device` is the file's st_dev. A process asks the kernel once for each.
  static FileSystem of(int fd, dev_t device);
};

}  // namespace harl
