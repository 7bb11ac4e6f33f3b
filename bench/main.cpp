// harl-bench: measures the rows, draws them, or runs a command on emulated devices.
#include <CLI/CLI.hpp>
#include <cstdio>

#include "bench/chart.hpp"
#include "bench/clients.hpp"
#include "bench/emulator/server.hpp"
#include "bench/file_clients.hpp"
#include "bench/table.hpp"
#include "runtime/base/text.hpp"

namespace harl::bench {
namespace {

struct Arguments {
  Words rows;
  bool json = false;
  bool markdown = false;
  Settings settings;
  std::vector<std::uint64_t> clients;
  std::vector<std::uint64_t> requests;
  std::vector<std::uint64_t> file_sizes;
  Words devices;
  std::vector<unsigned> ssd_percents;

  Hardware hardware;
  Words command;

  std::string results;
};

std::optional<std::pair<unsigned, unsigned>> parse_devices(std::string_view counts) {
  const std::size_t colon = counts.find(':');
  if (colon == std::string_view::npos) return std::nullopt;
  const auto hdds = parse_number(counts.substr(0, colon));
  const auto ssds = parse_number(counts.substr(colon + 1));
  if (!hdds || !ssds || std::max(*hdds, *ssds) > 64 || *hdds + *ssds == 0) return std::nullopt;
  return std::pair(static_cast<unsigned>(*hdds), static_cast<unsigned>(*ssds));
}

// Every combination of the values given.
std::vector<Settings> sweep(const Arguments& arguments) {
  std::vector<Settings> points{arguments.settings};
  const auto vary = [&](auto field, const auto& values) {
    if (values.empty()) return;
    for (const Settings& point : std::exchange(points, {})) {
      for (const auto& value : values) points.emplace_back(point).*field = value;
    }
  };
  std::vector<std::optional<std::pair<unsigned, unsigned>>> devices;
  std::ranges::transform(arguments.devices, std::back_inserter(devices), parse_devices);
  vary(&Settings::devices, devices);
  vary(&Settings::clients, arguments.clients);
  vary(&Settings::request, arguments.requests);
  vary(&Settings::file_size, arguments.file_sizes);
  vary(&Settings::ssd_percent, arguments.ssd_percents);
  return points;
}

std::vector<Settings> points_of(const Row& row, const Arguments& arguments) {
  if ((row.traits & Row::kSweeps) == 0) return {arguments.settings};
  std::vector<Settings> named = sweep(arguments);
  if (row.own_points == nullptr || named.front().is_swept()) return named;
  std::vector<Settings> points;
  for (const Settings& each : named)
    std::ranges::move(row.own_points(each), std::back_inserter(points));
  return points;
}

Result<int> measure(const Arguments& arguments) {
  const Format lines = arguments.markdown ? Format::markdown : Format::text;
  Table table(arguments.json ? Format::json : lines, !arguments.settings.real.has_devices());
  const auto is_named = [&](std::string_view name) {
    return std::ranges::count(arguments.rows, name) > 0;
  };
  for (const Row& row : rows()) {
    const bool by_default = arguments.rows.empty() && (row.traits & Row::kLong) == 0;
    if (!by_default && !is_named(row.name) && !is_named("all")) continue;
    for (const Settings& point : points_of(row, arguments)) {
      table.add(row.name, point, HARL_TRY(row.measure(point)));
    }
  }
  return table.finish() == 0 ? 0 : 1;
}

Result<int> emulate(const Arguments& arguments) {
  const Testbed bed = HARL_TRY(Testbed::emulate(arguments.hardware));
  const std::string& root = bed.directories().root;
  const Command command{
      arguments.command, {"HARL_BENCH_MOUNTS=" + parent_of(root), "PWD=" + root}, root, true};
  return HARL_TRY(HARL_TRY(Process::start(command)).finish()).exit_code;
}

Result<int> draw(const Arguments& arguments) {
  std::fputs(HARL_TRY(chart_of(arguments.results)).c_str(), stdout);
  return 0;
}

void declare_options(CLI::App& app, Arguments& to) {
  Words names{"all"};
  for (const Row& row : rows()) names.emplace_back(row.name);
  const CLI::AsSizeValue size(false);
  const auto list = [&](const char* name, auto& values, const char* help) {
    return app.add_option(name, values, help)->delimiter(',')->allow_extra_args(false);
  };
  const auto directory = [&](const char* name, auto& value, const char* help) {
    return app.add_option(name, value, help)
        ->check(CLI::ExistingDirectory)
        ->allow_extra_args(false);
  };
  app.add_option("rows", to.rows, "Rows to measure (default: all but sweep and memory)")
      ->check(CLI::IsMember(names));
  auto* json = app.add_flag("--json", to.json, "Print JSON");
  app.add_flag("--markdown", to.markdown, "Print a Markdown table")->excludes(json);
  app.add_option("--repeats", to.settings.repeats, "Runs to take the median of (default: 3)")
      ->check(CLI::Range(1, 99));
  app.add_option("--file-system", to.settings.file_system, "On emulated drives (default: xfs)")
      ->check(CLI::IsMember({"xfs", "ext4"}));
  auto* hdd = directory("--hdd", to.settings.real.hdds, "A real HDD directory; may be repeated");
  auto* ssd = directory("--ssd", to.settings.real.ssds, "A real SSD directory; may be repeated");
  directory("--root", to.settings.real.root, "Where real plain files go (default: here)");
  list("--clients", to.clients, "Client counts to sweep")->check(CLI::Range(1, 4096));
  list("--request", to.requests, "Request sizes to sweep")
      ->transform(size)
      ->check(CLI::Range(std::uint64_t{8}, kGiB));
  list("--file-size", to.file_sizes, "File sizes to sweep")
      ->transform(size)
      ->check(CLI::Range(kMiB, kMiB * kGiB));
  list("--ssd-percent", to.ssd_percents, "SSD capacities to sweep, as a share of the file")
      ->check(CLI::Range(0, 100));
  list("--devices", to.devices, "Emulated HDD:SSD counts to sweep, such as 7:1,2:6")
      ->check([](const std::string& counts) {
        return parse_devices(counts) ? "" : "expected HDDS:SSDS, with at most 64 of each";
      })
      ->excludes(hdd, ssd);
}

Result<int> dispatch(int argc, char** argv) {
  // The benchmark's own children.
  const Words words(argv, argv + argc);
  const auto done = [] { return 0; };
  if (argc > 1 && words[1] == "clients") return clients_main({argv + 2, argv + argc}).map(done);
  if (argc > 1 && words[1] == "files") return files_main({argv + 2, argv + argc}).map(done);
  if (argc > 1 && words[1] == "sharer") return sharer_main({argv + 2, argv + argc}).map(done);
  if (argc > 1 && words[1] == "append") return append_main({argv + 2, argv + argc}).map(done);
  if (argc == 5 && words[1] == "image") return serve_drive(words[2], words[3], words[4]).map(done);
  if (argc == 5 && words[1] == "serve") return serve_device(words[2], words[3], words[4]).map(done);

  Arguments arguments;
  CLI::App app("Measures HARL against its speed targets. Exits with 1 if one is missed.",
               "harl-bench");
  app.set_version_flag("--version", HARL_VERSION);
  declare_options(app, arguments);
  CLI::App* emulating = app.add_subcommand(
      "emulate", "Run a command in $HARL_BENCH_MOUNTS/root, beside emulated hdd0, ..., ssd0, ...");
  emulating->add_option("--hdds", arguments.hardware.hdds, "How many HDDs (default: 6)")
      ->check(CLI::Range(0, 64));
  emulating->add_option("--ssds", arguments.hardware.ssds, "How many SSDs (default: 2)")
      ->check(CLI::Range(0, 64));
  emulating->add_option("--profile", arguments.hardware.hdd_profile, "The HDDs' (default: server)")
      ->check(CLI::IsMember({"server", "disk"}));
  emulating
      ->add_option("--file-system", arguments.hardware.file_system,
                   "Emulate local drives with this on each, and not servers; needs root")
      ->check(CLI::IsMember({"xfs", "ext4", "btrfs"}));
  emulating->add_option("command", arguments.command, "The command, after --")->required();
  CLI::App* charting = app.add_subcommand("chart", "Draw the gains in a results file as SVG");
  charting->add_option("results", arguments.results, "What `harl-bench --json` printed")
      ->required();
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  }
  if (charting->parsed()) return draw(arguments);
  unwind_on_signals();
  return emulating->parsed() ? emulate(arguments) : measure(arguments);
}

}  // namespace
}  // namespace harl::bench

int main(int argc, char** argv) try {
  const auto code = harl::bench::dispatch(argc, argv);
  if (!code) std::fprintf(stderr, "harl-bench: %s\n", harl::describe(code.error()).c_str());
  return code.value_or(1);
} catch (const std::exception& error) {
  std::fprintf(stderr, "harl-bench: %s\n", error.what());
  return 1;
}
