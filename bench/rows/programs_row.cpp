// The row on local drives that runs other people's programs.
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "bench/others/ior.hpp"
#include "bench/rows/rivals.hpp"
#include "runtime/base/text.hpp"
#include "runtime/workspace/installation.hpp"

namespace harl::bench {
namespace {

constexpr std::uint64_t kBytes = 512 * kMiB;
constexpr double kReadTarget = 1.2;
constexpr double kWriteTarget = 1.0;

// Each script defines write() and read(). Making and checking the data is not timed.
constexpr std::string_view kPythonStart = R"(
import os, sys, time, numpy
path = sys.argv[1]
data = numpy.arange(64 * 1024 * 1024, dtype='u8').reshape(64, 1024, 1024)
)";
constexpr std::string_view kNumpy = R"(
def write():
    with open(path, 'wb') as file:
        numpy.save(file, data)
        file.flush()
        os.fsync(file.fileno())
def read():
    return numpy.load(path)
)";
constexpr std::string_view kH5py = R"(
import h5py
found = numpy.ones_like(data) if sys.argv[2] == 'read' else None
def write():
    with h5py.File(path, 'w') as file:
        field = file.create_dataset('field', data.shape, data.dtype)
        for step in range(len(data)):
            field[step] = data[step]
        file.flush()
        os.fsync(file.id.get_vfd_handle())
def read():
    with h5py.File(path, 'r') as file:
        for y in range(0, 1024, 256):
            for x in range(0, 1024, 256):
                tile = numpy.s_[:, y:y + 256, x:x + 256]
                file['field'].read_direct(found, tile, tile)
    return found
)";
constexpr std::string_view kPythonEnd = R"(
start = time.monotonic()
found = write() if sys.argv[2] == 'write' else read()
print(time.monotonic() - start)
sys.exit(0 if found is None or numpy.array_equal(found, data) else 'wrong data')
)";

// Debian's, which has Debian's modules, or else the first on the PATH.
std::string python() {
  return access("/usr/bin/python3", X_OK) == 0 ? "/usr/bin/python3" : "python3";
}

DriveJob python_job(std::string name, std::string_view functions) {
  const auto run_script = [script = text(kPythonStart, functions, kPythonEnd)](
                              const std::string& path, Action action, const Words& environment) {
    const Words words{python(), "-c", script, path, action == Action::write ? "write" : "read"};
    return run({words, on_this_machine(environment), parent_of(path)})
        .map([](const Outcome& outcome) { return std::strtod(outcome.output.c_str(), nullptr); });
  };
  DriveJob job{std::move(name), kBytes, run_script, kReadTarget, kWriteTarget};
  job.memory = 2 * kBytes;  // `data` and `found`
  return job;
}

Result<double> run_dd_or_cksum(const std::string& path, Action action, const Words& environment) {
  constexpr std::string_view kSumOfZeros = "1742489887 ";
  if (action == Action::write) {
    const Words words{"dd",    "if=/dev/zero", "of=" + path, text("count=", kBytes / kMiB),
                      "bs=1M", "conv=fsync",   "status=none"};
    return HARL_TRY(run({words, environment, parent_of(path)})).seconds;
  }
  const Outcome outcome = HARL_TRY(run({{"cksum", path}, environment, parent_of(path)}));
  if (!outcome.output.starts_with(kSumOfZeros)) return fail(EIO, path + " gave wrong data");
  return outcome.seconds;
}

Result<double> run_fio(const std::string& path, Action action, const Words& environment) {
  const bool writes = action == Action::write;
  const std::string share = text(kBytes / 4);
  const Words words{"fio",
                    "--name=job",
                    "--filename=" + path,
                    "--numjobs=4",
                    "--bs=1M",
                    "--size=" + share,
                    "--offset_increment=" + share,
                    "--group_reporting",
                    "--output-format=json",
                    "--verify=crc32c",
                    "--verify_state_save=0",
                    "--end_fsync=1",
                    writes ? "--do_verify=0" : "--do_verify=1",
                    writes ? "--rw=write" : "--rw=read"};
  const std::string output = HARL_TRY(run({words, environment, parent_of(path)})).output;
  const auto report =
      nlohmann::json::parse(output.substr(std::min(output.find('{'), output.size())));
  return report.at("jobs").at(0).at(writes ? "write" : "read").at("runtime").get<double>() / 1e3;
}

bool is_there(bool found, const std::string& program) {
  if (!found) skip(program, "it is not installed");
  return found;
}

bool has_module(const std::string& module) {
  const std::string test =
      text("import importlib.util as u, sys; sys.exit(not u.find_spec('", module, "'))");
  return is_there(run({{python(), "-c", test}}).has_value(), module);
}

}  // namespace

Result<Figures> programs_row(const Settings& settings) {
  if (!has_drives("programs", settings)) return Figures{};
  std::vector<DriveJob> jobs;
  if (has_module("numpy")) jobs.push_back(python_job("numpy", kNumpy));
  if (has_module("h5py")) jobs.push_back(python_job("h5py", kH5py));
  jobs.push_back({"dd and cksum", kBytes, run_dd_or_cksum, kReadTarget, kWriteTarget});
  if (is_there(!find_on_path("fio").empty(), "fio"))
    jobs.push_back({"fio", kBytes, run_fio, kReadTarget, kWriteTarget});
  if (is_there(has_ior(), "IOR")) {
    Job ior{"", Action::write, 4, {{kBytes, kMiB}}};
    ior.program = Program::ior;
    jobs.push_back(drive_job("IOR", ior, kReadTarget, kWriteTarget));
    jobs.back().is_predicted = false;
  }
  return against_rivals(jobs, settings);
}

}  // namespace harl::bench
