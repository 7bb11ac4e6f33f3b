"""The tarball is built once for each build folder, and brought up to date by each run."""

import fcntl
import subprocess
import sys
from pathlib import Path

import pytest

TOP = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(TOP))
from tests.e2e.conftest import BUILD, Job  # noqa: E402, F401

TARBALL_BUILD = BUILD / "tarball"


@pytest.fixture(scope="session")
def tarball():
    with open(BUILD / "tarball.lock", "w", encoding="utf-8") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        built = subprocess.run([TOP / "scripts/build-tarball", TARBALL_BUILD], text=True, capture_output=True,
                               check=False)
    assert built.returncode == 0, built.stderr[-20000:]
    return Path(built.stdout.strip())


def run_suite(*command, **options):
    """Runs a script that ends in pytest, and returns what that printed."""
    done = subprocess.run(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False,
                          **options)
    if done.returncode == 77:
        pytest.skip(done.stdout)
    assert done.returncode == 0, done.stdout[-20000:]
    return done.stdout
