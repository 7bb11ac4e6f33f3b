#include "bench/rows/local.hpp"

namespace harl::bench {
namespace {

constexpr std::uint64_t kFileSize = 64 * kMiB;

}  // namespace

Result<Local> Local::make(const Settings& settings) {
  Testbed bed = HARL_TRY(Testbed::borrow({settings.real.root, {}, {}}));
  const std::string top = bed.directories().root;
  HARL_TRY(make_directories(top + "/job"));
  Product product = HARL_TRY(Product::init({top + "/job", {}, {}}));
  Local local{std::move(bed), std::move(product), top + "/job/file", top + "/file"};
  HARL_TRY(fill(local.managed));
  return local;
}

Status fill(const std::string& path, const Words& environment) {
  HARL_TRY(run_job({path, Action::write, 1, {{kFileSize, 64 * kKiB}}}, environment));
  return {};
}

Result<JobResult> hammer(const std::string& path, std::uint64_t count, const Words& environment,
                         std::uint64_t clients) {
  return run_job({path, Action::hammer, clients, {{kFileSize, 4 * kKiB}}, count}, environment);
}

}  // namespace harl::bench
