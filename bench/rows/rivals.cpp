#include "bench/rows/rivals.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <nlohmann/json.hpp>

#include "bench/rows/contest.hpp"

namespace harl::bench {
namespace {

constexpr double kDriveModelTolerance = 0.2;

std::string directory_of(const DriveJob& job) {
  std::string name = "job-" + job.name;
  std::erase_if(name, [](char c) { return c != '-' && std::isalpha(c) == 0; });
  return name;
}

// A virtual machine's host may take free memory away, and a page then costs ten times as much to
// fill. So that this does not pass for a drive's time, enough of it is used just before each run.
void warm_memory(std::uint64_t bytes) {
  const auto free = static_cast<std::uint64_t>(sysconf(_SC_AVPHYS_PAGES) * getpagesize());
  bytes = std::min(bytes, free / 2);
  void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return;
  madvise(memory, bytes, MADV_HUGEPAGE);
  std::memset(memory, 1, bytes);
  munmap(memory, bytes);
}

// One that is hopelessly behind `to_beat` is not repeated.
Result<Rates> measure(const DriveJob& job, const Testbed& bed, const std::string& parent,
                      const Words& environment, unsigned repeats, Rates to_beat = {}) {
  const std::string directory = text(parent, "/", directory_of(job));
  const auto rate = [&](Action action) -> Result<double> {
    bed.drop_caches();
    warm_memory(job.bytes / 2 * 3 + job.memory);
    const double seconds = HARL_TRY(job.run(directory + "/file", action, environment));
    return static_cast<double>(job.bytes) / seconds / 1e6;
  };
  std::vector<double> reads;
  std::vector<double> writes;
  for (unsigned i = 0; i < repeats; ++i) {
    HARL_TRY(make_directories(directory));
    writes.push_back(HARL_TRY(rate(Action::write)));
    reads.push_back(HARL_TRY(rate(Action::read)));
    HARL_TRY(run({{"rm", "-r", directory}, environment, parent}));
    if (reads.back() < 0.9 * to_beat.read &&
        (job.write_target == 0 || writes.back() < 0.9 * to_beat.write))
      break;
  }
  return Rates{median(reads), median(writes)};
}

// What `harl COMMAND --json` says of the job's family.
Result<nlohmann::json> family_in(const Product& product, const char* command, const DriveJob& job) {
  const auto output = nlohmann::json::parse(HARL_TRY(product.harl({command, "--json"})).output);
  for (const nlohmann::json& family : output.at("families")) {
    if (family.at("family").get<std::string>().ends_with(directory_of(job) + "/file"))
      return family;
  }
  return fail(EIO, text("`harl ", command, "` does not know the family of ", job.name));
}

Result<Figures> against(const DriveJob& job, std::vector<Entrant> rivals, const Testbed& bed,
                        const Product& product, const Settings& settings) {
  const Directories& directories = bed.directories();
  const bool has_ssd = !directories.ssds.empty();
  rivals.push_back(
      {has_ssd ? "plain, on one SSD" : "plain, on one HDD",
       HARL_TRY(measure(job, bed, has_ssd ? directories.ssds[0] : bed.slow_directory(), {},
                        settings.repeats, rivals.empty() ? Rates() : rivals.front().measured))});

  // The first run writes a plain file, and the second reads it. Both are traced.
  const Words automatic = product.preload("auto");
  HARL_TRY(measure(job, bed, product.root(), automatic, 1));
  const Entrant harl{"auto",
                     HARL_TRY(measure(job, bed, product.root(), automatic, settings.repeats))};
  const nlohmann::json verdict = HARL_TRY(family_in(product, "gain", job));
  const nlohmann::json predicted =
      HARL_TRY(family_in(product, "plan", job)).at("predicted_seconds");

  Figures figures;
  for (const auto& [side, target] :
       {std::pair(kSides[0], job.read_target), std::pair(kSides[1], job.write_target)}) {
    if (target == 0) continue;
    const Entrant& best = best_of(rivals, side);
    Figure& figure =
        figures.emplace_back(ratio_of(text(job.name, job.name.empty() ? "" : ", ", side.name), harl,
                                      best, side, settings.target(at_least(target))));
    const bool is_placed = verdict.at("verdict") == "place";
    if (!is_placed) figure.detail = "left plain";
    if (!is_placed || !job.is_predicted) continue;
    figure.predicted = static_cast<double>(job.bytes) / predicted.at(side.name).get<double>() /
                       1e6 / best.measured.*side.rate;
    figure.tolerance = kDriveModelTolerance;
  }
  return figures;
}

}  // namespace

DriveJob drive_job(std::string name, const Job& job, double read_target, double write_target) {
  const auto run = [job](const std::string& path, Action action, const Words& environment) {
    Job now = job;
    now.path = path;
    now.action = action;
    return run_job(now, environment).map([](const JobResult& result) { return result.seconds; });
  };
  return {std::move(name), job.bytes(), run, read_target, write_target, true};
}

Hardware local_drives(const Settings& settings) {
  return {.hdd_profile = "disk",
          .hdds = 4,
          .ssds = 1,
          .file_system = settings.file_system,
          .drive_size = 2 * kGiB + settings.file_size.value_or(0)};
}

bool has_drives(const std::string& row, const Settings& settings) {
  std::string lack = lack_of_drives(settings.file_system);
  if (lack.empty()) lack = lack_of_drives("btrfs");
  if (lack.empty() || settings.real.has_devices()) return true;
  skip(row, lack);
  return false;
}

Result<Figures> against_rivals(const std::vector<DriveJob>& jobs, const Settings& settings,
                               bool cores_awake) {
  Hardware drives = local_drives(settings);
  drives.cores_awake = cores_awake;
  std::vector<std::vector<Entrant>> rivals(jobs.size());
  if (!settings.real.has_devices()) {
    Hardware hardware = drives;
    hardware.file_system = "btrfs";
    const Testbed raid = HARL_TRY(testbed_for(hardware, settings));
    for (std::size_t i = 0; i < jobs.size(); ++i) {
      rivals[i].push_back({"Btrfs RAID 0", HARL_TRY(measure(jobs[i], raid, raid.directories().root,
                                                            {}, settings.repeats))});
    }
  }
  const Testbed bed = HARL_TRY(testbed_for(drives, settings));
  const Product product = HARL_TRY(Product::init(bed.directories()));
  Figures figures;
  for (std::size_t i = 0; i < jobs.size(); ++i)
    append(figures, HARL_TRY(against(jobs[i], std::move(rivals[i]), bed, product, settings)));
  return figures;
}

}  // namespace harl::bench
