"""Views, datatypes and every form of call, against the MPI library's own results."""

from pathlib import Path

import pytest
from conftest import ALWAYS, built, is_placed, launch, plan_by_hand

ZONE = {"offset": 100, "period": 1000, "count": 1_000_000,
        "patterns": [{"slices": [[10, 300]]}, {"slices": [[500, 7], [600, 250]], "reversed": True}]}

# ROMIO 4.0 overruns its own heap on some types that are nested more deeply.
DEPTH = {"mpich": 1, "openmpi": 3}


def test_random_views_match_the_library(job, mpi):
    plan_by_hand(job, "data", ZONE)
    done = launch(job, mpi, 1, "views", "data", job.top / "plain", 1, 1000, DEPTH[mpi.name],
                  env=ALWAYS)
    assert done.listed == {"data"}
    assert int(done.stdout) >= 950


def test_random_views_of_several_ranks(striped, mpi):
    done = launch(striped, mpi, 3, "views", "data", "-", 1000, 50, DEPTH[mpi.name], env=ALWAYS)
    assert done.listed == {"data"}


def test_lists_and_the_library_take_turns(job, mpi):
    plan_by_hand(job, "data", ZONE)
    done = launch(job, mpi, 2, "views", "data", job.top / "plain", 2000, 100, DEPTH[mpi.name])
    assert done.listed == {"data"}


@pytest.mark.parametrize("wanted", [True, False])
def test_one_rank_starts_to_load_the_file_before_it_is_opened(job, mpi, wanted):
    plan_by_hand(job, "data", ZONE, read_at_open=wanted)
    tiles = built(f"tiles-{mpi.name}")
    launch(job, mpi, 2, tiles, "data", "--write", "--rows", 16)
    log = job.top / "calls"
    launch(job, mpi, 2, Path("strace"), "-ffyo", log, "-e", "trace=fadvise64", tiles, "data", "--read", "--rows", 16)
    advised = [{device for device in job.devices if f"<{device}/" in part.read_text()}
               for part in job.top.glob("calls.*")]
    assert [devices for devices in advised if devices] == ([set(job.devices)] if wanted else [])


def test_edges(striped, mpi):
    done = launch(striped, mpi, 2, "edges", env=ALWAYS)
    assert done.listed >= set("end errors atomic deferred mapped sieved locked huge".split())
    assert not done.listed & {"shared", "external"}
    assert not is_placed(striped, "mapped")
