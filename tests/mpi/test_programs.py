"""Whole programs: what is traced, and the data on the layout that is planned from that."""

import pytest
from conftest import Mpi, built, contents, is_placed, launch


def calls(job):
    return sorted(job.run(built("trace-summary")).stdout.splitlines())


def plan_remap(job, *names):
    """Plans, and takes away the plain files. Returns their bytes."""
    job.harl("plan", "--policy", "remap")
    plain = {name: (job.root / name).read_bytes() for name in names}
    for name in names:
        (job.root / name).unlink()
    return plain


@pytest.mark.parametrize("how", ["independent", "collective"])
def test_tiles(job, mpi, how):
    words = ["data", "--rows", 128] + ["--collective"] * (how == "collective")
    launch(job, mpi, 4, "tiles", *words, mode="trace")
    assert calls(job) == sorted(
        line for rank in range(4) for line in (
            f"data {rank} w {how} 128 524288 {rank * 4096}",
            f"data {rank} s collective 1 0 0",
            f"data {rank} r {how} 128 524288 {rank * 4096}"))
    plain = plan_remap(job, "data")
    assert launch(job, mpi, 4, "tiles", *words).listed == {"data"}
    assert is_placed(job, "data") and contents(job, "data") == plain["data"]
    launch(job, mpi, 3, "tiles", *words)
    assert contents(job, "data") == plain["data"]


def test_btio(job, mpi):
    words = "data", "--grid", 32, "--steps", 3, "--collective"
    launch(job, mpi, 4, "btio", *words, mode="trace")
    plain = plan_remap(job, "data")
    assert launch(job, mpi, 4, "btio", *words).listed == {"data"}
    assert contents(job, "data") == plain["data"]
    launch(job, mpi, 1, "btio", *words, "--read")


def test_nonblocking_calls_are_traced_once(job, mpi):
    launch(job, mpi, 2, "columns-F90", mode="trace")
    assert calls(job) == sorted(f"data {rank} {call} 1000 4000 {4 * rank}"
                                for rank in (0, 1) for call in ("w collective", "r independent"))


def test_small_pieces_on_stripes_are_left_to_the_library(striped, mpi):
    assert not launch(striped, mpi, 2, "tiles", "data", "--rows", 16, "--collective").listed
    assert is_placed(striped, "data")


def test_hdf5_and_pnetcdf(job):
    mpi, names = Mpi("openmpi"), ("matrix.h5", "matrix.nc")
    launch(job, mpi, 4, "formats", "write", mode=None)
    without = {name: (job.root / name).read_bytes() for name in names}
    launch(job, mpi, 4, "formats", "write", mode="trace")
    assert plan_remap(job, *names) == without
    assert launch(job, mpi, 4, "formats", "write").listed == set(names)
    assert {name: contents(job, name) for name in names} == without
    launch(job, mpi, 3, "formats", "read")
    launch(job, mpi, 2, "formats", "write")
    assert {name: contents(job, name) for name in names} == without
