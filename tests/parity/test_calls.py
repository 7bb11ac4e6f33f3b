"""Call by call: results and errno, from the probes in programs/."""

import glob
import platform

import pytest
from conftest import PROGRAMS

# Each probe, and the files that it makes plain by design.
PROBES = {
    "calls transfers": "",
    "calls appends": "",
    "appending positions": "mapped",
    "appending limits": "",
    "calls errors": "",
    "calls new-flags": "",
    "calls without-close-range": "",
    "calls size-limit": "",
    "calls stats": "",
    "calls holes": "shifted",
    "calls names": "",
    "calls direct": "",
    "routes streams": "",
    "routes copies": "",
    "routes posix-aio": "",
    "routes linux-aio": "F",
    "routes mappings": "F private",
    "routes passing": "F G",
    "routes watching": "F",
    "routes leases": "F",
    "routes shared-table": "F",
    "routes parting-threads": "F G",
    "newer spawns": "pidfd_spawn pidfd_spawnp",
    "newer directories": "",
    "newer opens": "",
    "newer children": "",
    "newer takes": "",
    "processes descriptors": "",
    "processes few-descriptors": "",
    "processes locks": "",
    "processes signals": "",
    "processes forks": "",
    "processes vforks": "",
    "processes spawns": "D/opened D/script",
    "processes cancels": "",
    "processes small-stacks": "",
}


@pytest.mark.parametrize("probe", PROBES)
def test_probe(parity, probe):
    parity(probe, plain=PROBES[probe])


@pytest.mark.skipif(platform.machine() != "x86_64", reason="vfork is a fork here")
def test_a_child_of_vfork_shares_memory(parity):
    parity("processes borrowers", plain="read cut seen log script found")


@pytest.mark.skipif(platform.machine() != "x86_64", reason="vfork is a fork here")
def test_a_large_parent_lends_its_memory_while_placed_files_are_open(parity):
    parity("large_parent", plain="static written measured")


def test_unwinding_through_the_wrappers(parity):
    parity(f"unwinding; plugin-host {PROGRAMS}/libcancelling-plugin.so")


def test_opens(parity):
    parity("calls opens; env -i cat ../outside")


@pytest.mark.parametrize("unsynchronised", ["", "yes"])
def test_cxx_streams(parity, unsynchronised):
    parity(f"seq 5000 >in; iostreams {unsynchronised} <in >out")


def test_fortran(parity):
    parity("records; records >out")


@pytest.mark.parametrize("order", ["{harl} JEMALLOC", "JEMALLOC {harl}"])
def test_jemalloc(parity, order):
    [jemalloc] = glob.glob("/usr/lib/*/libjemalloc.so.2")
    parity("routes streams; processes signals; processes forks; sort out >sorted",
           preload=order.replace("JEMALLOC", jemalloc))


def test_binding_at_start(parity):
    parity("routes streams; sha1sum F >sum", env={"LD_BIND_NOW": 1})


def test_streams_get_plain_files_on_another_libc(parity):
    # The last preload starts first.
    parity("routes streams; seq 5000 >redirected; sha1sum <redirected; sha1sum F",
           preload=f"{{harl}} {PROGRAMS}/libother-libc.so",
           plain="F G opened swapped wide out redirected")
