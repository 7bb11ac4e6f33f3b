"""Fixtures for tests that run the built command and library. Meson sets HARL_BUILD_DIR."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

BUILD = Path(os.environ.get("HARL_BUILD_DIR", Path(__file__).parents[2] / "build")).resolve()
HARL = BUILD / "cli/harl"
LIBRARY = BUILD / "shim/libharl.so"

# Keeps MPI on this machine, and lets it run as root and with more ranks than cores.
MPI_VARIABLES = {
    "UCX_TLS": "self,sm",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # Open MPI 5
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
FOREIGN = ("HARL_", "SLURM_", "PMI", "OMPI_", "LD_PRELOAD")


class Job:
    """A job's directory, `root`, with room for devices beside it."""

    def __init__(self, top):
        self.top = top
        self.root = top / "job"
        self.root.mkdir()
        self.workspace = self.root / ".harl"
        self.devices = []

    def environment(self, preload=False, mode=None, env=None):
        variables = {k: v for k, v in os.environ.items() if not k.startswith(FOREIGN)}
        variables.update(MPI_VARIABLES, LC_ALL="C")
        if preload or mode:
            variables["LD_PRELOAD"] = str(LIBRARY)
        if mode:
            variables["HARL_MODE"] = mode
        return variables | {name: str(value) for name, value in (env or {}).items()}

    def start(self, *command, preload=False, mode=None, env=None, **options):
        """Starts a command in the root. A `mode` implies the preload."""
        defaults = dict(cwd=self.root, text=True, start_new_session=True, stdin=subprocess.DEVNULL,
                        stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        return subprocess.Popen([str(word) for word in command],
                                env=self.environment(preload, mode, env), **(defaults | options))

    def run(self, *command, status=0, input=None, timeout=120, **options):
        """Runs a command to its end and checks its exit status, unless `status` is None."""
        if input is not None:
            options["stdin"] = subprocess.PIPE
        with self.start(*command, **options) as process:
            try:
                out, err = process.communicate(input, timeout)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                raise
        assert status in (None, process.returncode), f"{command}: {process.returncode}\n{err}"
        return subprocess.CompletedProcess(command, process.returncode, out, err)

    def harl(self, *arguments, **options):
        return self.run(HARL, *arguments, **options)

    def json(self, *arguments, **options):
        return json.loads(self.harl(*arguments, "--json", **options).stdout)

    def init(self, *arguments, hdds=2, ssds=1):
        kinds = [("hdd", i) for i in range(hdds)] + [("ssd", i) for i in range(ssds)]
        self.devices = [self.top / f"{kind}{i}" for kind, i in kinds]
        self.harl("init", "--no-calibrate", *(f"--{d.name[:3]}={d}" for d in self.devices), *arguments)
        return self

    def state_profiles(self, faster=1):
        """Stands in for calibration, with the speeds of a hard disk and of an SSD.

        A plan that is predicted to take over a second is tried only if the traced run was slow enough. A test
        that moves much data must not depend on that, and states `faster` devices."""
        def speed(low, high, rate):
            return dict(startup_min=low / faster, startup_max=high / faster, startup_sequential=0.0002 / faster,
                        bytes_per_second=rate * faster, transit=0)
        speeds = {"hdd": speed(0.004, 0.014, 70e6), "ssd": speed(0.0002, 0.0002, 125e6)}
        devices = [{"path": str(d), "class": d.name[:3], "read": speeds[d.name[:3]],
                    "write": speeds[d.name[:3]]} for d in self.devices]
        (self.workspace / "profiles.json").write_text(
            json.dumps({"format": "harl-profiles", "version": 1, "devices": devices}))

    def traces(self):
        return sorted(self.workspace.glob("users/*/traces/*/*.trace"))


class Mpi:
    def __init__(self, name):
        self.name = name
        self.compiler = f"mpicc.{name}"

    def launch(self, ranks):
        return [f"mpirun.{self.name}", "-n", str(ranks)]


@pytest.fixture
def bare(tmp_path):
    """A job without a workspace."""
    return Job(tmp_path.resolve())


@pytest.fixture
def job(bare):
    """A job whose workspace has two HDDs and one SSD, with stated profiles."""
    bare.init().state_profiles()
    return bare


@pytest.fixture(params=["mpich", "openmpi"])
def mpi(request):
    if not shutil.which(f"mpirun.{request.param}"):
        pytest.skip(f"{request.param} is not installed")
    return Mpi(request.param)
