#include "cli/rebalancer.hpp"

#include <thread>

#include "cli/output.hpp"
#include "runtime/check/inventory.hpp"
#include "runtime/file/pieces.hpp"

namespace harl::cli {
namespace {

using Action = Rebalancer::Verdict::Action;

constexpr std::size_t kFewestRequests = 64;
constexpr std::size_t kMostSampledRequests = 16384;

// A job that never pauses is helped too, but only once it has lost this many times a move's cost.
constexpr double kBusyPatience = 2;

std::string times(double gain) { return format_fixed(gain, 2) + "x"; }

}  // namespace

// Attaches only for a moment: a lasting user would keep deleted files from being freed.
void Rebalancer::collect(const std::string& path, Followed& followed) {
  const Result<UniqueFd> fd = open_logical(path);
  const std::optional<Pointer> pointer =
      fd ? read_pointer(fd->get()).value_or(std::nullopt) : std::nullopt;
  if (!pointer) return;
  if (pointer->file != followed.file)
    followed = {.file = pointer->file, .usage = {}, .judged_at = {}, .proposal = {}};
  const bool was_open = std::exchange(followed.open, in_use_.contains(pointer->file));
  const bool first = !std::exchange(followed.seen, true);
  if (!followed.open && !was_open && !first) return;
  const auto file = attach(fd->get()).value_or(nullptr);
  if (!file) return;
  if (std::exchange(followed.instance, file->state().control().instance.load()) !=
      followed.instance)
    followed.counted = 0;
  UsageSample fresh = file->state().control().usage.sample(followed.counted);
  const std::uint64_t news = fresh.count - std::exchange(followed.counted, fresh.count);
  if (news > 0 && !first) idle_ = false;
  if (news == 0 && (first || !followed.open) && followed.usage.requests.empty()) {
    followed.usage = stored_usage(file->state().home(), pointer->file).value_or(UsageSample());
    return;
  }
  auto& requests = followed.usage.requests;
  requests.insert(requests.end(), fresh.requests.begin(), fresh.requests.end());
  requests.erase(requests.begin(), requests.end() - static_cast<long>(std::min(
                                                        requests.size(), kMostSampledRequests)));
  followed.usage.count += news;
  if (fresh.locality.empty()) return;
  followed.usage.span = fresh.span;
  followed.usage.locality = std::move(fresh.locality);
}

void Rebalancer::poll(const std::vector<std::string>& paths) {
  std::erase_if(files_, [&](const auto& entry) {
    return !std::binary_search(paths.begin(), paths.end(), entry.first);
  });
  idle_ = true;
  in_use_ = User::files_in_use();
  for (const std::string& path : paths) collect(path, files_[path]);
}

double Rebalancer::copy_rate() const {
  const auto& profiles = settings_.planning.profiles;
  return 1 / (1 / planner::streaming_rate(profiles, Operation::read) +
              1 / planner::streaming_rate(profiles, Operation::write));
}

// What the other files leave.
std::optional<std::uint64_t> Rebalancer::capacity_for(PlacedFile& file, std::uint64_t size) const {
  const Config& config = workspace_.config();
  if (!config.ssd_capacity) return std::nullopt;
  std::uint64_t own = 0;
  for (std::uint32_t device = 0; device < config.devices.size(); ++device) {
    if (config.devices[device].kind == DeviceClass::ssd)
      own += file.backing().layout().bytes_on(device, size);
  }
  const Folder first(config.devices[file.record().homes().front()].path,
                     file.state().home().user());
  const std::uint64_t booked = Ledger::open(first, config.id)
                                   .map([](const Ledger& ledger) { return ledger.booked(); })
                                   .value_or(0);
  return *config.ssd_capacity - std::min(*config.ssd_capacity, booked - std::min(booked, own));
}

Result<Rebalancer::Verdict> Rebalancer::migrate(const std::string& path, int fd,
                                                const Placement& placement, Verdict verdict) {
  const double rate = settings_.rate > 0 ? static_cast<double>(settings_.rate) : copy_rate() / 2;
  const Clock::time_point start = Clock::now();
  Progress progress("moving " + shown_path(path));
  verdict.bytes = 0;
  const Status moved = relay(fd, placement, [&](const Moved& so_far) -> Status {
    progress.update(so_far.reached, so_far.size);
    verdict.bytes = so_far.bytes;
    const auto due =
        start + std::chrono::duration<double>(static_cast<double>(so_far.bytes) / rate);
    while (Clock::now() < due && !settings_.stop->load())
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
    return settings_.stop->load() ? fail(EAGAIN, "the move was stopped; the file is as it was")
                                  : Status();
  });
  if (!moved && (moved.error().code == EBUSY || moved.error().code == EAGAIN))
    return Verdict{Action::skipped, describe(moved.error())};
  HARL_TRY(moved);
  return verdict;
}

Result<Rebalancer::Verdict> Rebalancer::decide(const std::string& path, Followed& followed) {
  const UniqueFd fd = HARL_TRY(open_logical(path));
  const auto file = HARL_TRY(attach(fd.get()));
  if (!file) return Verdict{Action::skipped, "it is a plain file; `harl place` places it"};
  if (file->is_copy())
    return Verdict{Action::skipped, "it is a copy of a pointer; see `harl fsck`"};
  const Rule rule = coverage_.cover_of(path).rule;
  if (rule.stripes && !settings_.named)
    return Verdict{Action::skipped, "a rule sets its layout; name the file to move it anyway"};
  Placement placement = file->record().placement;
  if (placement.devices != workspace_.config().devices) {
    return Verdict{Action::skipped,
                   "it lies on other devices than the workspace's; run `harl place`"};
  }
  bool elsewhere = false;
  HARL_TRY(file->state().locked(fd.get(), [&] {
    elsewhere = file->state().open_elsewhere();
    return Status();
  }));
  if (elsewhere) return Verdict{Action::skipped, "it is open on another node, or by another user"};

  const std::uint64_t size = HARL_TRY(file->size().get(fd.get()));
  const FileOptions present = options_of(file->state().pointer().handle);
  UsageSample& usage = followed.usage;
  if (usage.requests.size() >= kFewestRequests && size > 0) {
    planner::Options planning = settings_.planning;
    planning.ssd_capacity = capacity_for(*file, size);
    if (rule.segment == 0U) planning.buffer = 0;
    followed.proposal =
        HARL_TRY(planner::propose(usage, size, placement.layout, present, planning));
    const double saved = followed.proposal->seconds_now - followed.proposal->seconds_then;
    // A job that is still running is judged by what it has lost; one that has ended, by its reruns.
    const double recurrences = settings_.watching && followed.open ? 1 : settings_.runs;
    followed.regret = saved <= 0 ? 0
                                 : followed.regret + recurrences * saved *
                                                         static_cast<double>(usage.count) /
                                                         static_cast<double>(usage.requests.size());
    usage.requests.clear();
    usage.count = 0;
  }
  if (!followed.proposal) return Verdict{Action::kept, "too little use has been counted"};
  const planner::Proposal& proposal = *followed.proposal;
  if (followed.regret <= 0) return Verdict{Action::kept, proposal.reason};

  const bool same_layout = proposal.layout == placement.layout;
  placement.layout = proposal.layout;
  placement.options = with_rule(proposal.options, rule);
  placement.policy = settings_.planning.policy;
  placement.ssd_capacity = workspace_.config().ssd_capacity;
  const double gain = proposal.seconds_now / proposal.seconds_then;
  const Verdict verdict{settings_.dry_run ? Action::would_move : Action::moved, proposal.reason,
                        gain, same_layout ? 0 : bytes_to_move(*file, placement, size)};
  const double cost = static_cast<double>(verdict.bytes) / copy_rate();
  if (followed.regret < cost) {
    return Verdict{
        Action::kept,
        text("a gain of ", times(gain), " does not yet repay copying ", format_size(verdict.bytes)),
        gain, verdict.bytes};
  }
  if (!idle_ && followed.regret < kBusyPatience * cost)
    return Verdict{Action::waiting, "the devices are busy", gain, verdict.bytes};
  if (settings_.dry_run) return verdict;
  followed.proposal.reset();
  followed.regret = 0;
  if (!same_layout) return migrate(path, fd.get(), placement, verdict);
  HARL_TRY(change_options(fd.get(), placement.options));
  return verdict;
}

std::optional<Rebalancer::Verdict> Rebalancer::judge(const std::string& path) {
  Followed& followed = files_[path];
  const bool due = Clock::now() - followed.judged_at > std::chrono::seconds(1);
  const bool news =
      followed.usage.requests.size() >= kFewestRequests || (idle_ && followed.regret > 0);
  if (settings_.watching && !(due && news)) return std::nullopt;
  const Result<Verdict> verdict = decide(path, followed);
  followed.judged_at = Clock::now();
  if (settings_.watching) followed.usage = {{}, 0, followed.usage.span, followed.usage.locality};
  if (!verdict && verdict.error().code == kMoved)
    return Verdict{Action::skipped, "it has just been moved"};
  return verdict ? *verdict : Verdict{Action::failed, describe(verdict.error())};
}

}  // namespace harl::cli
