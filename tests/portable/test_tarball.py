"""The tarball. Building it proves that GCC 11, old headers and libraries outside /usr will do."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

import pytest
from conftest import TARBALL_BUILD, TOP, run_suite

from tests.e2e.new_user import run_first_commands

GLIBC = r"lib(c|m|dl|pthread|rt)\.so\.\d|ld-linux.*|ld64.*"
# What each binary may load besides glibc. Every system with glibc has libgcc_s, which cancels threads.
BINARIES = {
    "bin/harl": {"libgcc_s.so.1"},
    "bin/harl-example": set(),
    "bin/harl-mount": {"libgcc_s.so.1", "libfuse3.so.3"},
    "lib/libharl.so": set(),
    "lib/libharl-mpich.so": {"libgcc_s.so.1"},
    "lib/libharl-openmpi.so": {"libgcc_s.so.1"},
}
# The newest symbol versions of RHEL 8.
NEWEST = {"GLIBC": (2, 28), "GCC": (7, 0, 0), "FUSE": (3, 3)}


@pytest.fixture(scope="module")
def prefix(tarball):
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        subprocess.run(["tar", "xf", tarball, "-C", name], check=True, umask=0o022)
        [unpacked] = Path(name).resolve().iterdir()
        yield unpacked


def test_it_has_these_binaries_and_no_others(prefix):
    assert {str(path.relative_to(prefix)) for path in prefix.glob("[bl]i[nb]/*")} == set(BINARIES)


@pytest.mark.parametrize("name", BINARIES)
def test_a_binary_needs_nothing_that_an_old_system_lacks(prefix, name):
    headers = subprocess.run(["objdump", "-p", prefix / name], check=True, text=True, capture_output=True).stdout
    needed = {library for library in re.findall(r"NEEDED +(\S+)", headers) if not re.fullmatch(GLIBC, library)}
    assert needed <= BINARIES[name]
    assert not re.search("RPATH|RUNPATH", headers)
    versions = re.findall(r" \d\d (\w+?)_(\S+)$", headers.partition("Version References:")[2], re.MULTILINE)
    assert versions
    for family, number in versions:
        assert tuple(map(int, number.split("."))) <= NEWEST[family], f"{family}_{number}"


def test_the_first_commands_work_after_unpacking(prefix):
    run_first_commands(prefix, prefix.parent / "home")


def test_both_adapters_serve_this_systems_mpi(tarball):
    printed = run_suite(TOP / "tests/portable/with-tarball", tarball, "parity/test_mpi.py::test_mpi_io")
    assert "2 passed" in printed


def test_the_probes_on_glibc_2_28(tarball):
    """They are linked to start with the loader and the libraries that the tarball was built against."""
    tools = TARBALL_BUILD / "tools/main"
    [loader] = tools.glob("*/sysroot/lib64/ld-2.28.so")
    compiler = tools / "bin" / loader.parents[2].name
    env = {"CC": f"{compiler}-gcc", "CXX": f"{compiler}-g++", "GCONV_PATH": str(loader.parents[1] / "usr/lib64/gconv"),
           "LDFLAGS": f"-Wl,--dynamic-linker={loader},--disable-new-dtags,-rpath,{loader.parent}"}
    run_suite(TOP / "tests/portable/with-tarball", tarball, "parity/test_calls.py::test_probe",
              "parity/test_calls.py::test_a_child_of_vfork_shares_memory", env=os.environ | env)
