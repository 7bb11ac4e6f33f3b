#include "cli/open_mpi.hpp"

#include <unistd.h>

#include <algorithm>
#include <cstdlib>

#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"
#include "runtime/workspace/installation.hpp"
#include "runtime/workspace/paths.hpp"

namespace harl::cli {
namespace {

constexpr std::string_view kList = "mca_base_env_list";

// Returns the directory of Open MPI's programs if `program` is its mpirun under any name, or "".
std::string open_mpi_directory(const std::string& program) {
  const std::string found =
      program.find('/') == std::string::npos ? find_on_path(program) : program;
  if (found.empty()) return {};
  const std::string path = resolve_path(found);
  const std::string name = path.substr(path.rfind('/') + 1);
  // Open MPI 4 links every name to orterun. MPICH's lead to mpiexec.hydra, and Intel MPI's mpirun
  // has no ompi_info beside it.
  const bool is_mpirun = name == "mpirun" || name == "mpirun.openmpi";
  const bool has_ompi_info = ::access((parent_of(path) + "/ompi_info").c_str(), X_OK) == 0;
  return name == "orterun" || (is_mpirun && has_ompi_info) ? parent_of(path) : "";
}

bool file_sets_list(const std::string& path) {
  const std::string settings = read_file(path, kMiB).value_or("");
  for (std::string_view rest = settings; !rest.empty();) {
    std::string_view line = take_until(rest, '\n');
    if (take_until(line, '#').find(kList) != std::string_view::npos) return true;
  }
  return false;
}

bool has_own_list(const std::vector<std::string>& command, const std::string& directory) {
  return std::ranges::find(command, kList) != command.end() ||
         file_sets_list(text(environment("HOME"), "/.openmpi/mca-params.conf")) ||
         file_sets_list(parent_of(directory) + "/etc/openmpi-mca-params.conf") ||
         (directory == "/usr/bin" && file_sets_list("/etc/openmpi/openmpi-mca-params.conf"));
}

std::vector<std::string> variables_to_forward() {
  std::vector<std::string> names{"LD_PRELOAD"};
  for (char** entry = environ; *entry != nullptr; ++entry) {
    std::string_view setting = *entry;
    if (setting.starts_with("HARL_")) names.emplace_back(take_until(setting, '='));
  }
  return names;
}

// HARL's names come first, so that the user's own values for them win.
void extend_list(const std::string& variable) {
  std::string_view separator = environment(variable + "_delimiter");
  if (separator.empty()) separator = ";";
  std::string list;
  for (const std::string& name : variables_to_forward()) list += text(name, separator);
  ::setenv(variable.c_str(), text(list, environment(variable)).c_str(), 1);
}

// An option counts only for one program, so each program after a colon needs them again.
void add_options(std::vector<std::string>& command) {
  std::vector<std::string> extended;
  for (std::string& word : command) {
    const bool starts_program = extended.empty() || word == ":";
    extended.push_back(std::move(word));
    if (!starts_program) continue;
    for (const std::string& name : variables_to_forward())
      extended.insert(extended.end(), {"-x", name});
  }
  command = std::move(extended);
}

}  // namespace

void forward_variables_to_ranks(std::vector<std::string>& command) {
  const std::string directory = open_mpi_directory(command.front());
  if (directory.empty()) return;
  const std::string variable = text("OMPI_MCA_", kList);
  if (::getenv(variable.c_str()) != nullptr) {
    extend_list(variable);
  } else if (!has_own_list(command, directory)) {
    add_options(command);
  }
}

}  // namespace harl::cli
