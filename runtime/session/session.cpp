#include "runtime/session/session.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <forward_list>
#include <mutex>

#include "runtime/base/checksum.hpp"
#include "runtime/base/log.hpp"
#include "runtime/base/section.hpp"
#include "runtime/buffer/frames.hpp"
#include "runtime/check/census.hpp"
#include "runtime/gain/history.hpp"
#include "runtime/gain/stopwatch.hpp"
#include "runtime/session/last_decision.hpp"
#include "runtime/session/notes.hpp"
#include "runtime/session/run_plan.hpp"
#include "runtime/session/tracer.hpp"
#include "runtime/workspace/coverage.hpp"
#include "runtime/workspace/doubtful_sizes.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/paths.hpp"
#include "runtime/workspace/surroundings.hpp"

namespace harl::session {
namespace {

constinit std::atomic<Tracer*> tracer = nullptr;  // set with the workspace
constinit std::atomic<bool> placing = true;

// Whether an open with these flags can find no bytes that were there before.
bool only_writes(int flags) {
  return (flags & O_ACCMODE) == O_WRONLY || (flags & (O_TRUNC | O_EXCL)) != 0;
}

// Everything is read once and then stays as it is. It is never freed: I/O goes on during exit.
class Session {
 public:
  static Session& get() {
    static auto* const instance = new Session;
    return *instance;
  }

  void start() const {
    publish_run(run_);
    if (mode_ != Mode::unknown || !run_.is_first) return;
    constexpr std::array<std::string_view, 4> kModes = {"auto", "trace", "place", "off"};
    const std::string_view word = environment("HARL_MODE");
    log::warn(text("HARL_MODE=", escape_name(word),
                   " is not a mode, so nothing is traced or placed; ",
                   suggest(lower_case(word), kModes)));
  }

  // Null if nothing is to be traced or placed.
  const Workspace* workspace() {
    const std::lock_guard lock(workspace_mutex_);
    if (!std::exchange(searched_, true)) find_workspace();
    return workspace_ ? &*workspace_ : nullptr;
  }

  std::optional<Decision> decide(const std::string& path, int flags) {
    // Many tools read /proc as they start, and would read the workspace for that alone.
    if (is_kernel_file(path)) return std::nullopt;
    const LastDecision::Occasion occasion{flags, placing.load(), ::time(nullptr)};
    std::optional<Decision> decision = last_.recall(path, occasion);
    if (!decision) {
      if (workspace() == nullptr || !workspace_->manages(path)) return decision;
      if (only_writes(flags) && workspace_->is_input(path)) return Decision();
      const std::uint64_t began = has_decided_.load() ? 0 : monotonic_ns();
      decision = decide_afresh(path, flags);
      if (!may_tell_digits_apart(path)) last_.keep(path, occasion, *decision);
      if (began != 0) {
        for (const std::string& doubt :
             doubts_about_config(workspace_->config_path(), workspace_->config()))
          say(to_hex(checksum(doubt)), doubt);
        decision->waited_ns = monotonic_ns() - began;
        has_decided_.store(true);
      }
    }
    // So many files say enough about the small ones.
    if (mode_ == Mode::automatic && decision->trace && ++traced_opens_ > kMostTracedOpens)
      decision->trace_if_large = std::exchange(decision->trace, false);
    return decision;
  }

  void report_timings() {
    std::vector<Timing> timings = Stopwatch::take_all();
    if (timings.empty() || workspace() == nullptr) return;
    for (Timing& timing : timings) timing.run = run_.name;
    log::best_effort(harl::report_timings(*workspace_, timings));
  }

  // A route is no news where the family stays plain anyway, and would make every run plan again.
  bool wants_route(const std::string& path) {
    if (mode_ != Mode::automatic || workspace() == nullptr) return mode_ == Mode::trace;
    const Coverage* known = coverage();
    const std::lock_guard lock(coverage_mutex_);
    const PlanEntry* entry = known != nullptr ? known->cover_of(path).entry : nullptr;
    return entry == nullptr || entry->layout;
  }

  bool places_nothing() {
    const std::lock_guard lock(coverage_mutex_);
    return mode_ == Mode::automatic && coverage_ && coverage_->places_nothing();
  }

  const Screen& screen() {
    const std::lock_guard lock(coverage_mutex_);
    return screens_.front();
  }

  void say_why_plain(const Error& error) {
    if (!said_why_plain_.exchange(true))
      say("placement", describe(error) + " (new files stay plain)");
  }

 private:
  static constexpr std::uint64_t kMostTracedOpens = 4096;

  Decision decide_afresh(const std::string& path, int flags) {
    Coverage* known = mode_ == Mode::trace ? nullptr : coverage();
    Decision decision;
    if (known != nullptr) {
      decision = by_coverage(*known, path, flags);
    } else {
      decision.trace = mode_ != Mode::place;
      decision.family = workspace_->family_of(path);
    }
    if (makes_backups_ && mode_ != Mode::trace && (flags & O_ACCMODE) == O_RDONLY) {
      decision.trace = decision.trace_if_large = false;
      decision.family.clear();
      decision.copy = nullptr;
    }
    return decision;
  }

  bool may_tell_digits_apart(const std::string& path) {
    const std::lock_guard lock(coverage_mutex_);
    return workspace_->may_tell_digits_apart(path) ||
           (coverage_ && coverage_->may_tell_digits_apart(path));
  }

  Decision by_coverage(Coverage& known, const std::string& path, int flags) {
    const std::lock_guard lock(coverage_mutex_);
    follow_rules();
    Cover cover = known.cover_of(path);
    const bool automatic = mode_ == Mode::automatic;
    Decision decision;
    if (!only_writes(flags)) decision.copy = known.copy_target_for(cover, automatic);
    // Fortran and HDF5 open for writing what they only read.
    decision.places_only_empty = decision.copy && automatic && !cover.rule.stripes;
    if (auto placement = known.placement_for(cover, automatic); placement && placing.load()) {
      decision.placement = std::make_shared<Placement>(std::move(*placement));
      decision.gate = workspace_->gate_path();
    }
    const PlanEntry* entry = cover.entry;
    decision.family = entry != nullptr ? std::string(entry->family) : std::move(cover.family);
    if (!automatic || cover.rule.stripes || (cover.rule.copy && decision.copy)) return decision;
    decision.trace = entry == nullptr || wants_trace(*entry, flags & O_ACCMODE);
    decision.trace_if_large = entry != nullptr && entry->is_small();
    if (entry != nullptr && !entry->course.places() && !decision.placement && !cover.is_input) {
      const bool for_good = entry->course.way == Course::Way::plain && entry->layout;
      decision.returns = for_good ? Decision::Return::if_written : Decision::Return::if_truncated;
    }
    return decision;
  }

  // A job's reader is often another program than its writer, and has a first run of its own.
  static bool wants_trace(const PlanEntry& entry, int access) {
    if (!entry.layout && !entry.copy) return false;
    if (entry.layout && access == O_RDONLY && entry.planned.read == 0 && entry.plain.read == 0)
      return true;
    return (access != O_WRONLY && entry.course.trace_reads) ||
           (access != O_RDONLY && entry.course.trace_writes);
  }

  void find_workspace() {
    if (mode_ == Mode::off || mode_ == Mode::unknown) return;
    const WorkspaceSite site = locate_workspace(start_directory_, named_directory_);
    if (!site.distrusted.empty()) {
      log::info(text("ignoring ", escape_name(site.distrusted), ", which belongs to another user"));
    }
    if (!site.exists && (site.directory.empty() || site.directory == "/.harl")) return;
    Result<Workspace> opened = Workspace::open(site.directory);
    if (opened) {
      workspace_ = std::move(*opened);
      start_tracer(site.exists);
      remember_surroundings(*workspace_);
      Frames::configure(workspace_->config().buffer);
    } else {
      const Workspace bare(site.directory, {});
      RunNotes(bare, run_)
          .say_once("config", describe(opened.error()) + " (nothing is traced or placed)");
    }
  }

  void start_tracer(bool workspace_exists) {
    tracer.store(new Tracer(
        *workspace_,
        {run_.rank, !workspace_exists && mode_ == Mode::automatic && named_directory_.empty(),
         first_output_, [this] { return make_trace_directory(); },
         [this](const Error& error) { say("trace", describe(error) + "; tracing stops here"); },
         [this](const std::string& path) { return wants_route(path); }}));
  }

  // Null if nothing can be placed.
  Coverage* coverage() {
    const std::lock_guard lock(coverage_mutex_);
    if (std::exchange(planned_, true)) return coverage_.get();
    if (workspace_->config().devices.empty()) {
      if (mode_ == Mode::place) say_there_are_no_devices();
      return nullptr;
    }
    const Status loaded = [&]() -> Status {
      // Reading the markers would cost every rank a seek on every disk. Placing a file reads them.
      for (const Device& device : workspace_->config().devices) {
        if (!is_marked(device.path)) HARL_TRY(identify_device(device.path));
      }
      rules_checked_ = ::time(nullptr);
      std::vector<Rule> rules = HARL_TRY(load_rules(*workspace_));
      std::optional<Plan> plan = HARL_TRY(plan_of_run(*workspace_, run_, mode_));
      coverage_ = std::make_unique<Coverage>(*workspace_, std::move(rules), std::move(plan));
      screens_.push_front(coverage_->screen());
      return {};
    }();
    if (!loaded) say_why_plain(loaded.error());
    return coverage_.get();
  }

  // `harl set` reaches a running job within a second.
  void follow_rules() {
    const time_t now = ::time(nullptr);
    if (std::exchange(rules_checked_, now) == now) return;
    struct stat status {};
    ::stat(workspace_->rules_path().c_str(), &status);
    const std::pair<ino_t, long> stamp = {status.st_ino, status.st_mtim.tv_nsec};
    if (std::exchange(rules_stamp_, stamp) == stamp) return;
    Result<std::vector<Rule>> rules = load_rules(*workspace_);
    if (!rules) return;
    coverage_->replace_rules(std::move(*rules));
    if (Screen screen = coverage_->screen(); screen != screens_.front())
      screens_.push_front(std::move(screen));
  }

  Result<std::string> make_trace_directory() {
    HARL_TRY(workspace_->create());
    const std::string directory =
        text(HARL_TRY(workspace_->make_user_directory()), "/traces/", run_.name);
    HARL_TRY(make_directories(directory, 0700));
    if (mode_ == Mode::automatic && workspace_->config().devices.empty())
      say_there_are_no_devices();
    return directory;
  }

  void say_there_are_no_devices() {
    say("devices", text("nothing is placed until ", escape_name(workspace_->directory()),
                        " has devices; run `harl init --hdd DIR --ssd DIR`"));
  }

  void say(std::string_view topic, std::string_view message) {
    RunNotes(*workspace_, run_).say_once(topic, message);
  }

  // Noted at the start, because a program may change its directory and its environment.
  const Mode mode_ = mode_from_environment();
  const std::string start_directory_ = working_directory();
  const std::string named_directory_{environment("HARL_DIR")};
  const Run run_ = identify_run();
  const Output first_output_ = current_output();
  const bool makes_backups_ = makes_backups();

  LastDecision last_;
  std::atomic<bool> has_decided_ = false;
  std::atomic<std::uint64_t> traced_opens_ = 0;
  std::atomic<bool> said_why_plain_ = false;

  std::mutex workspace_mutex_;
  bool searched_ = false;
  std::optional<Workspace> workspace_;

  std::mutex coverage_mutex_;
  bool planned_ = false;
  std::unique_ptr<Coverage> coverage_;
  std::forward_list<Screen> screens_{1};  // the newest first; a thread may still use an older one
  time_t rules_checked_ = 0;
  std::pair<ino_t, long> rules_stamp_;
};

}  // namespace

bool is_off() {
  // Settled at the first look, so that a program that clears its environment changes nothing.
  static constinit std::atomic<int> known = -1;
  if (known.load(std::memory_order_relaxed) < 0) {
    if (environ == nullptr) return false;  // libc has not started yet
    known.store(mode_from_environment() == Mode::off ? 1 : 0, std::memory_order_relaxed);
  }
  return known.load(std::memory_order_relaxed) == 1;
}

void start() {
  if (!is_off()) Session::get().start();
}

bool manages(const std::string& path) {
  const Workspace* workspace = Session::get().workspace();
  return workspace != nullptr && workspace->manages(path);
}

std::optional<Decision> decide(const std::string& path, int flags) {
  return Session::get().decide(path, flags);
}

std::string family_of(const std::string& path) {
  const Workspace* workspace = Session::get().workspace();
  return workspace != nullptr ? workspace->family_of(path) : path;
}

void say_why_plain(const Error& error) { Session::get().say_why_plain(error); }

bool places_nothing() { return Session::get().places_nothing(); }

const Screen& screen() { return Session::get().screen(); }

void stop_placing() { placing.store(false); }

bool has_devices() {
  const Workspace* workspace = Session::get().workspace();
  return workspace != nullptr && !workspace->config().devices.empty();
}

std::optional<std::string> find_placed_file() {
  const Workspace* workspace = Session::get().workspace();
  if (workspace == nullptr || list_store(*workspace).files.empty()) return std::nullopt;
  const Census census = take_census(*workspace);
  for (const Holding& holding : census.holdings) {
    if (!holding.pointers.empty() && (holding.ours || holding.pointers.front().inside))
      return holding.pointers.front().path;
    if (holding.former && holding.ours) return holding.former->path;
  }
  return std::nullopt;
}

std::unique_ptr<TracedFile> TracedFile::open(std::string path) {
  return tracer.load()->open(std::move(path));
}

void after_fork() {
  if (Tracer* started = tracer.load()) started->after_fork();
  Stopwatch::forget_all();
}

void finish() {
  if (Tracer* started = tracer.load()) started->finish();
  Session::get().report_timings();
}

}  // namespace harl::session
