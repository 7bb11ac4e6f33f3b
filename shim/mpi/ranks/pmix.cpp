// Open MPI connects to PMIx, commits its keys and exchanges them, all within MPI_Init. So the
// library stands in front of PMIx_Commit, and adds its key there.
#include <array>
#include <atomic>
#include <cstdint>
#include <cstdlib>

#include "runtime/workspace/paths.hpp"
#include "shim/core/libc.hpp"
#include "shim/mpi/loader.hpp"
#include "shim/mpi/ranks/launcher.hpp"

namespace harl::mpi {
namespace {

// What is needed of PMIx's ABI, so that building needs no pmix.h.
constexpr int kNotSupported = -47;
constexpr std::uint8_t kForAllNodes = 3;  // PMIX_GLOBAL
struct True {                             // a pmix_value_t
  std::uint16_t type = 1;                 // PMIX_BOOL
  alignas(8) std::array<bool, 24> data = {true};
};
struct Process {  // pmix_proc_t
  std::array<char, 256> job = {};
  std::uint32_t rank = 0;
};
struct DoNotWait {  // a pmix_info_t
  std::array<char, 512> key = {"pmix.immediate"};
  std::uint32_t flags = 0;
  True value;
};
using Commit = int (*)();
using Put = int (*)(std::uint8_t scope, const char* key, True* value);
using Get = int (*)(const Process*, const char* key, const DoNotWait*, std::size_t, void** value);

constexpr const char* kKey = "harl.1";

constinit std::atomic<bool> wanted = false;
constinit std::atomic<Get> get = nullptr;  // set once the key is left

struct Names {
  const char* commit;
  const char* put;
  const char* get;
};

int commit(const Names& names, const void* caller) {
  const auto next = reinterpret_cast<Commit>(definition_for(caller, names.commit));
  if (next == nullptr) return kNotSupported;
  if (wanted.exchange(false)) {
    const auto put = reinterpret_cast<Put>(definition_for(caller, names.put));
    True value;
    if (put != nullptr && put(kForAllNodes, kKey, &value) == 0)
      get.store(reinterpret_cast<Get>(definition_for(caller, names.get)));
  }
  return next();
}

bool setting_is(const char* name, bool value) {
  const auto* setting = static_cast<const bool*>(variable(name));
  return setting != nullptr && *setting == value;
}

void announce_to_pmix() { wanted.store(true); }

bool has_announced_to_pmix(int rank) {
  // With other settings, keys are fetched on demand, and a missing one looks like a late one.
  if (get.load() == nullptr || !setting_is("opal_pmix_collect_all_data", true) ||
      !setting_is("opal_pmix_base_async_modex", false)) {
    return false;
  }
  Process process;
  environment("PMIX_NAMESPACE").copy(process.job.data(), process.job.size() - 1);
  process.rank = static_cast<std::uint32_t>(rank);
  const DoNotWait option;
  void* value = nullptr;
  if (get.load()(&process, kKey, &option, 1, &value) != 0) return false;
  std::free(value);
  return true;
}

}  // namespace

constinit const Launcher pmix = {announce_to_pmix, has_announced_to_pmix};

}  // namespace harl::mpi

HARL_EXPORT int PMIx_Commit() {
  return harl::mpi::commit({"PMIx_Commit", "PMIx_Put", "PMIx_Get"}, __builtin_return_address(0));
}

// The copy of PMIx that comes with Open MPI 4 has a prefix on its names.
HARL_EXPORT int OPAL_MCA_PMIX3X_PMIx_Commit() {
  return harl::mpi::commit(
      {"OPAL_MCA_PMIX3X_PMIx_Commit", "OPAL_MCA_PMIX3X_PMIx_Put", "OPAL_MCA_PMIX3X_PMIx_Get"},
      __builtin_return_address(0));
}
