#include <csignal>
#include <memory>
#include <nlohmann/json.hpp>
#include <thread>

#include "cli/calibrate.hpp"
#include "cli/command.hpp"
#include "cli/output.hpp"
#include "cli/rebalancer.hpp"
#include "cli/sizes.hpp"
#include "runtime/check/inventory.hpp"
#include "runtime/workspace/input.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

struct RebalanceArguments {
  std::vector<std::string> files;
  std::string policy = "auto";
  std::string rate;
  std::string runs = "10";
  bool watch = false;
  bool dry_run = false;
  bool json = false;
};

constexpr std::chrono::milliseconds kPoll{250};
constexpr int kPollsPerListing = 8;

constinit std::atomic<bool> stopped = false;

std::string_view name_of(Rebalancer::Verdict::Action action) {
  constexpr std::array kNames = {"kept", "waiting", "skipped", "failed", "would-move", "moved"};
  return kNames.at(static_cast<std::size_t>(action));
}

nlohmann::json verdict_json(const std::string& path, const Rebalancer::Verdict& verdict) {
  return {{"path", escape_name(path)},
          {"action", name_of(verdict.action)},
          {"reason", escape_name(verdict.reason)},
          {"gain", verdict.gain},
          {"bytes", verdict.bytes}};
}

void show(const std::string& path, const Rebalancer::Verdict& verdict) {
  const bool moves = verdict.action >= Rebalancer::Verdict::Action::would_move;
  print(text(name_of(verdict.action), " ", shown_path(path), ": ", verdict.reason,
             moves ? text(" (", format_size(verdict.bytes), " copied, predicted gain ",
                          format_fixed(verdict.gain, 2), "x)")
                   : ""));
}

std::vector<std::string> files_of(const Workspace& workspace, const RebalanceArguments& arguments) {
  if (arguments.files.empty()) return list_placed(workspace);
  std::vector<std::string> paths;
  paths.reserve(arguments.files.size());
  for (const std::string& file : arguments.files) paths.push_back(resolve_path(file));
  std::sort(paths.begin(), paths.end());
  return paths;
}

Status once(const Workspace& workspace, const RebalanceArguments& arguments,
            Rebalancer& rebalancer) {
  const std::vector<std::string> paths = files_of(workspace, arguments);
  rebalancer.poll(paths);
  std::this_thread::sleep_for(kPoll);  // to see whether the devices are idle
  rebalancer.poll(paths);
  nlohmann::json files = nlohmann::json::array();
  bool failed = false;
  for (const std::string& path : paths) {
    if (stopped.load()) break;
    const Rebalancer::Verdict verdict = rebalancer.judge(path).value_or(Rebalancer::Verdict());
    failed |= verdict.action == Rebalancer::Verdict::Action::failed;
    files.push_back(verdict_json(path, verdict));
    if (!arguments.json) show(path, verdict);
  }
  if (arguments.json)
    print_json({{"files", std::move(files)}});
  else if (paths.empty())
    print("no file is placed");
  return failed || stopped.load() ? already_reported() : Status();
}

void watch(const Workspace& workspace, const RebalanceArguments& arguments,
           Rebalancer& rebalancer) {
  std::vector<std::string> paths;
  std::map<std::string, Rebalancer::Verdict::Action> said;
  for (int poll = 0; !stopped.load(); ++poll) {
    if (poll % kPollsPerListing == 0) paths = files_of(workspace, arguments);
    rebalancer.poll(paths);
    for (const std::string& path : paths) {
      const std::optional<Rebalancer::Verdict> verdict =
          stopped.load() ? std::nullopt : rebalancer.judge(path);
      if (!verdict) continue;
      const bool repeated = std::exchange(said[path], verdict->action) == verdict->action;
      if (verdict->action == Rebalancer::Verdict::Action::kept ||
          (repeated && verdict->action != Rebalancer::Verdict::Action::moved))
        continue;
      arguments.json ? print(verdict_json(path, *verdict).dump()) : show(path, *verdict);
      std::fflush(stdout);
    }
    std::this_thread::sleep_for(kPoll);
  }
}

Status rebalance(const RebalanceArguments& arguments) {
  const std::uint64_t rate =
      arguments.rate.empty() ? 0 : HARL_TRY(size_argument("--rate", arguments.rate));
  const std::optional<std::uint64_t> runs = parse_number(arguments.runs);
  if (runs.value_or(0) == 0) return wrong_usage("--runs takes a whole number above 0");
  const Workspace workspace = HARL_TRY(Workspace::find());
  Rebalancer::Settings settings{HARL_TRY(planning_options(workspace, true)),
                                rate,
                                static_cast<double>(runs.value_or(1)),
                                arguments.watch,
                                arguments.dry_run,
                                !arguments.files.empty(),
                                &stopped};
  settings.planning.policy = arguments.policy;
  Rebalancer rebalancer(workspace, HARL_TRY(Coverage::load(workspace)), std::move(settings));
  for (const int signal : {SIGINT, SIGTERM})
    std::signal(signal, [](int /*signal*/) { stopped.store(true); });
  if (!arguments.watch) return once(workspace, arguments, rebalancer);
  watch(workspace, arguments, rebalancer);
  return {};
}

}  // namespace

Command rebalance_command() {
  const auto a = std::make_shared<RebalanceArguments>();
  return {"rebalance",
          "Lay placed files out again, from counters of their use",
          {{"FILE", &a->files, "Without any, every placed file"},
           {"--watch", &a->watch, "Go on until interrupted"},
           {"--policy", &a->policy, "auto, or one paper's method alone", "POLICY", false,
            planner::policy_names()},
           {"--rate", &a->rate,
            "Copy at most this much a second (default: half of what the devices can)", "SIZE"},
           {"--runs", &a->runs, "How often the counted use will recur", "N"},
           {"--dry-run", &a->dry_run, "Only say what would be moved"},
           json_option(a->json)},
          [a] { return rebalance(*a); }};
}

}  // namespace harl::cli
