"""Views, datatypes and every form of call, against the MPI library's own results."""

from conftest import ALWAYS, is_placed, launch, plan_by_hand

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


def test_edges(striped, mpi):
    done = launch(striped, mpi, 2, "edges", env=ALWAYS)
    assert done.listed >= set("end errors atomic deferred mapped sieved locked huge".split())
    assert not done.listed & {"shared", "external"}
    assert not is_placed(striped, "mapped")
