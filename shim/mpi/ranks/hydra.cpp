// Speaks version 1 of PMI on the socket that Hydra gives each rank. MPICH exports no PMI functions.
// Each request gets one line in reply, so MPICH finds the socket as it left it.
#include <sys/socket.h>

#include <array>
#include <climits>
#include <cstdio>
#include <string_view>

#include "runtime/base/files.hpp"
#include "runtime/base/text.hpp"
#include "runtime/workspace/paths.hpp"
#include "shim/mpi/ranks/launcher.hpp"

namespace harl::mpi {
namespace {

using Line = std::array<char, 1024>;  // PMI's limit

constinit int connection = -1;
constinit std::array<char, 257> store_name = {};

// The reply, which lies in `line`, without its newline. Empty if there is none.
std::string_view ask(std::string_view request, Line& line) {
  while (!request.empty()) {
    const ssize_t sent = retry_interrupted(
        [&] { return ::send(connection, request.data(), request.size(), MSG_NOSIGNAL); });
    if (sent <= 0) return {};
    request.remove_prefix(static_cast<std::size_t>(sent));
  }
  for (std::size_t size = 0; size < line.size();) {
    const ssize_t got =
        retry_interrupted([&] { return ::recv(connection, &line[size], line.size() - size, 0); });
    if (got <= 0) break;
    size += static_cast<std::size_t>(got);
    if (line[size - 1] == '\n') return {line.data(), size - 1};
  }
  return {};
}

// The value of a reply's field. `start` is a space, the field's name and "=".
std::string_view field(std::string_view reply, std::string_view start) {
  const std::size_t at = reply.find(start);
  if (at == std::string_view::npos) return {};
  reply.remove_prefix(at + start.size());
  return reply.substr(0, reply.find(' '));
}

bool succeeds(std::string_view request) {
  Line reply;
  return field(ask(request, reply), " rc=") == "0";
}

int number_in(std::string_view variable) {
  const auto number = parse_number(environment(variable));
  return number && *number <= INT_MAX ? static_cast<int>(*number) : -1;
}

void announce_to_hydra() {
  // Slurm sets PMI_FD too, but not MPI_LOCALNRANKS. It would refuse MPICH's `init` after ours.
  const int rank = number_in("PMI_RANK");
  if (rank < 0 || number_in("PMI_SIZE") < 2 || number_in("MPI_LOCALNRANKS") < 1) return;
  connection = number_in("PMI_FD");
  if (connection < 0 || !succeeds("cmd=init pmi_version=1 pmi_subversion=1\n")) return;
  Line line;
  const std::string_view name = field(ask("cmd=get_my_kvsname\n", line), " kvsname=");
  if (name.empty() || name.size() >= store_name.size()) return;
  name.copy(store_name.data(), name.size());
  std::snprintf(line.data(), line.size(), "cmd=put kvsname=%s key=harl-1-%d value=1\n",
                store_name.data(), rank);
  succeeds(line.data());
}

bool has_announced_to_hydra(int rank) {
  if (store_name[0] == '\0') return false;
  Line request;
  std::snprintf(request.data(), request.size(), "cmd=get kvsname=%s key=harl-1-%d\n",
                store_name.data(), rank);
  return succeeds(request.data());
}

}  // namespace

constinit const Launcher hydra = {announce_to_hydra, has_announced_to_hydra};

}  // namespace harl::mpi
