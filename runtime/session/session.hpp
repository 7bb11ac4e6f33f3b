// What this process does with each file: the mode, the workspace, the plan and the trace.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "runtime/format/placement.hpp"
#include "runtime/trace/list.hpp"

namespace harl {
class CopyTarget;
class Screen;
}  // namespace harl

namespace harl::session {

// Whether HARL_MODE is `off`. Allocates nothing and makes no system call.
bool is_off();

// Once, from the library's constructor, inside a Section: notes the working directory and names
// the run for child processes. Every preloaded program pays for this, so it reads no file.
void start();

// All below need a Section, except where they say otherwise. Paths are absolute and canonical.
// They may be called before start(), from another library's constructor.

// Whether the path is under a root or an input, and passes the globs. The first call finds the
// workspace.
bool manages(const std::string& path);

struct Decision {
  std::shared_ptr<const Placement> placement;  // null: do not place
  std::string gate = {};  // the workspace's lock file; set whenever `placement` is
  std::shared_ptr<const CopyTarget> copy = {};  // null: a plain file is read without a copy
  bool places_only_empty = false;  // a file that has data stays plain, for the sake of its copy
  bool trace = false;
  bool trace_if_large = false;  // from the first request that reaches beyond kSmallFile

  // When a file that the library has placed by its own choice becomes plain again.
  enum class Return : std::uint8_t { never, if_truncated, if_written };
  Return returns = Return::never;

  std::string family = {};      // that its I/O time counts for; empty if it is not timed
  std::uint64_t waited_ns = 0;  // for the plan, which is no part of that time
};

// For a path that is opened with these flags; nothing unless it is managed. The first decision
// plans, if the mode asks for that. A fault is logged, once a run, and gives no placement.
std::optional<Decision> decide(const std::string& path, int flags);

std::string family_of(const std::string& path);

// Says, once a run, why a file that was to be placed stays plain.
void say_why_plain(const Error& error);

// Whether this run is left to itself, and neither a rule nor the plan places or copies any
// file.
bool places_nothing();

// As of the last decision, for a run that is left to itself. It never changes and is never freed.
const Screen& screen();

// From now on, decide() gives no placement. Tracing goes on.
void stop_placing();

// Whether there is a workspace, and it has devices.
bool has_devices();

// The path of one of the workspace's placed files, if it has any. A file counts even if its pointer
// has just been overwritten. This may walk all the roots.
std::optional<std::string> find_placed_file();

// One opening of a file that manages() has accepted. Nothing is written, and no workspace made,
// before its first record.
class TracedFile {
 public:
  static std::unique_ptr<TracedFile> open(std::string path);
  virtual ~TracedFile() = default;

  // The clock for record(). Needs no Section.
  static std::uint64_t now();

  // Records a request that ends now. Needs no Section, keeps errno, and is safe on any thread and
  // in a signal handler.
  virtual void record(int fd, Operation operation, std::uint64_t offset, std::uint64_t size,
                      std::uint64_t start) = 0;
  // Unless the file's requests are `traced`, a route that is no news to the plan is left out.
  virtual void record(Route route, bool traced) = 0;
  virtual void record(int fd, const MpiCall& call, const StridedBlocks& run, bool continues) = 0;
  virtual void record(int fd, const MpiView& view) = 0;
};

// In a forked child, which from here on has a trace and timings of its own.
void after_fork();

// Before exit or exec: writes the trace and the timings out. Records may still follow, and are
// kept.
void finish();

}  // namespace harl::session
