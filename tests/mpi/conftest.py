"""Runs the built MPI programs, and tells which files were served as lists."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests.e2e.conftest import BUILD, HARL, LIBRARY, Mpi, bare, job, mpi  # noqa: E402, F401

PROGRAMS = BUILD / "tests/mpi"
ALWAYS = {"HARL_MPI_LISTS": "always"}
PYTHON = Path("/usr/bin/python3")


def built(name):
    for path in PROGRAMS / name, BUILD / "examples" / name:
        if path.exists():
            return path
    pytest.skip(f"{name} was not built")


def launch(job, mpi, ranks, program, *arguments, mode="place", env=None, preload=LIBRARY):
    """Gives the result a set `listed`. A `mode` of None runs without the library."""
    if isinstance(program, str):
        program = built(f"{program}-{mpi.name}")
    variables = {"HARL_MODE": mode, "HARL_LOG": "debug", "LD_PRELOAD": preload} if mode else {}
    words = [f"{name}={value}" for name, value in (variables | (env or {})).items()]
    done = job.run(*mpi.launch(ranks), "env", *words, program, *arguments)
    done.listed = listed(done)
    return done


def listed(done):
    """The names of the files on which a run with HARL_LOG=debug served lists."""
    return set(re.findall(r"([^/\s]+): \d+ MPI-IO lists", done.stderr))


def blocks(letters):
    """What programs/blocks.c writes."""
    return b"".join(letter.encode() * 20000 for letter in letters)


def contents(job, name):
    """As `cat` reads it."""
    return job.run("cat", name, mode="place", text=False).stdout


def is_placed(job, name):
    return (job.root / name).read_bytes() != contents(job, name)


def plan_by_hand(job, name, zone, **options):
    """A remapping table over stripes that line up with nothing."""
    layout = {"version": 1, "remap": [[zone]],
              "regions": [{"offset": 0, "round": [[0, 1021], [1, 4099], [2, 3067]]}]}
    seconds = {"read": 1, "write": 1}
    (job.workspace / "plan.json").write_text(json.dumps({
        "format": "harl-plan", "version": 1, "policy": "remap", "runs": [],
        "devices": [{"class": d.name[:3], "path": str(d)} for d in job.devices],
        "entries": [{"family": name, "file_count": 1, "file_size": 0, "layout": layout,
                     "options": {"segment": 0, "small_limit": 0, **options},
                     "baseline_seconds": seconds, "planned_seconds": seconds, "reason": ""}]}))


@pytest.fixture
def striped(job):
    job.harl("set", ".", "--stripe", "hdd=1021,ssd=3067")
    return job


@pytest.fixture(params=["mpich", "openmpi-ompio", "openmpi-romio"])
def layer(request):
    """An MPI, with the `variables` that choose its MPI-IO layer."""
    name, _, component = request.param.partition("-")
    if not shutil.which(f"mpirun.{name}"):
        pytest.skip(f"{name} is not installed")
    chosen = Mpi(name)
    chosen.is_romio = component != "ompio"
    chosen.variables = {"OMPI_MCA_io": "^ompio" if chosen.is_romio else "ompio"}
    return chosen
