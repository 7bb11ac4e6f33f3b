"""Jobs whose ranks differ: in having the library or its adapter, or in what they see of a file."""

import shutil
import struct

import pytest
from conftest import (ALWAYS, HARL, LIBRARY, PYTHON, Mpi, blocks, built, contents, is_placed, launch,
                      listed)

ADVICE = "-x LD_PRELOAD"


def mixed(job, mpi, ranks, *command, mode="place", env=None, flags=(), status=0):
    """`ranks` has a letter for each: L has the library, - lacks it, 0 has HARL_MODE=off, and A has
    no adapter."""
    if "A" in ranks:
        (job.top / "lib").mkdir(exist_ok=True)
        shutil.copy(LIBRARY, job.top / "lib")
    preloads = {"L": [f"LD_PRELOAD={LIBRARY}"], "-": [],
                "0": [f"LD_PRELOAD={LIBRARY}", "HARL_MODE=off"],
                "A": [f"LD_PRELOAD={job.top}/lib/libharl.so"]}
    if isinstance(command[0], str):
        command = built(f"{command[0]}-{mpi.name}"), *command[1:]
    words = [word for rank in ranks for word in (":", "-n", 1, "env", *preloads[rank], *command)]
    variables = {"HARL_MODE": mode, "HARL_LOG": "debug"} | ALWAYS | getattr(mpi, "variables", {})
    done = job.run(f"mpirun.{mpi.name}", *flags, *words[1:], env=variables | (env or {}),
                   status=status)
    assert status is None or "wrong bytes" not in done.stdout
    return done


def place(job, name, letters):
    (job.root / name).write_bytes(blocks(letters))
    job.harl("place", name)


def assert_stopped(done):
    assert done.returncode != 0
    assert ADVICE in done.stderr and "the job stops here" in done.stderr


@pytest.mark.parametrize("ranks", ["L-", "-L", "L0"])
def test_a_new_file_stays_plain_with_mpi_io(striped, layer, ranks):
    done = mixed(striped, layer, ranks, "blocks", "mpiio", "write", "data", "a")
    assert (striped.root / "data").read_bytes() == blocks("ab")
    assert done.stderr.count(ADVICE) == 1


@pytest.mark.parametrize("ranks, order", [("L-", "forwards"), ("L-", "backwards"),
                                          ("-L", "backwards")])
def test_a_new_file_stays_plain_with_posix(striped, mpi, ranks, order):
    mixed(striped, mpi, ranks, "blocks", "posix", "write", "data", "a", order)
    assert (striped.root / "data").read_bytes() == blocks("ab")


@pytest.mark.parametrize("ranks", ["LLLL-", "L-LLL", "-LLLL"])
def test_every_rank_learns_of_a_missing_one(striped, mpi, ranks):
    done = mixed(striped, mpi, ranks, "blocks", "mpiio", "write", "data", "a")
    assert (striped.root / "data").read_bytes() == blocks("abcde")
    assert done.stderr.count(ADVICE) == 1 and f"rank {ranks.index('-')} runs" in done.stderr


@pytest.mark.parametrize("api", ["posix", "mpiio"])
@pytest.mark.parametrize("ranks, verb", [("L-", "write"), ("-L", "read"), ("0L", "write")])
def test_a_placed_file_stops_the_job(striped, mpi, api, ranks, verb):
    place(striped, "data", "ab")
    assert_stopped(mixed(striped, mpi, ranks, "blocks", api, verb, "data", "a", status=None))


@pytest.mark.parametrize("verb", ["read", "write"])
def test_also_if_only_the_rank_without_the_library_uses_it(striped, mpi, verb):
    place(striped, "data", "ab")
    assert_stopped(
        mixed(striped, mpi, "-L", "blocks", "posix", verb, "data", "a", "first", status=None))


def test_also_if_that_rank_has_already_written_over_the_pointer(striped, mpi):
    place(striped, "data", "ab")
    with (striped.root / "data").open("r+b") as pointer:
        pointer.write(blocks("a"))
    assert_stopped(
        mixed(striped, mpi, "-L", "blocks", "posix", "write", "data", "a", "first", status=None))


@pytest.mark.parametrize("option", ["none", "early"])
def test_also_if_it_is_outside_the_workspace(striped, mpi, option):
    place(striped, "data", "ab")
    assert_stopped(mixed(striped, mpi, "L-", "blocks", "mpiio", "read", "data", "a", option,
                         env={"HARL_DIR": striped.top / "other/.harl"}, status=None))


def test_the_job_runs_once_the_files_are_restored(striped, mpi):
    place(striped, "data", "ab")
    striped.harl("restore", "--all")
    mixed(striped, mpi, "-L", "blocks", "mpiio", "read", "data", "a")


@pytest.mark.parametrize("mode", ["trace", "auto"])
def test_the_job_is_traced(job, mpi, mode):
    mixed(job, mpi, "L-L", "blocks", "mpiio", "write", "data", "a", mode=mode)
    assert len(job.traces()) == 2


@pytest.mark.parametrize("binding", ["F90", "F08"])
def test_fortran(striped, mpi, binding):
    assert ADVICE in mixed(striped, mpi, "L-", f"columns-{binding}").stderr
    assert (striped.root / "data").read_bytes() == struct.pack("2000i", *range(1, 2001))


def test_mpi4py(striped):
    built("blocks-openmpi")
    pytest.importorskip("mpi4py")
    mixed(striped, Mpi("openmpi"), "L-", PYTHON, "-c", """
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
file = MPI.File.Open(MPI.COMM_WORLD, "data", MPI.MODE_CREATE | MPI.MODE_WRONLY)
file.Write_at_all(20000 * rank, b"ab"[rank:][:1] * 20000)
file.Close()
""")
    assert (striped.root / "data").read_bytes() == blocks("ab")


@pytest.mark.parametrize("ranks", ["LA", "ALL"])
def test_a_rank_without_an_adapter_shares_a_placed_file(striped, layer, ranks):
    done = mixed(striped, layer, ranks, "blocks", "mpiio", "write", "data", "a")
    assert ADVICE not in done.stderr and not listed(done)
    assert is_placed(striped, "data") and contents(striped, "data") == blocks("abc"[:len(ranks)])


def test_a_complete_job_is_served_as_lists(striped, layer):
    done = mixed(striped, layer, "LLLLL", "blocks", "mpiio", "write", "data", "a")
    assert ADVICE not in done.stderr and done.stderr.count("MPI-IO lists served") == 5
    assert contents(striped, "data") == blocks("abcde")


@pytest.mark.parametrize("ranks", ["LLL", "LL-"])
def test_keys_travel_between_the_proxies_of_hydra(striped, ranks):
    done = mixed(striped, Mpi("mpich"), ranks, "blocks", "mpiio", "write", "data", "a",
                 flags=["-launcher", "fork", "-hosts", "127.0.0.1,127.0.0.2", "-iface", "lo"])
    assert is_placed(striped, "data") == bool(listed(done)) == ("-" not in ranks)
    assert contents(striped, "data") == blocks("abc")


def second_host(job):
    """Variables with which Open MPI starts a daemon with a host name of its own, as ssh would."""
    if job.run("unshare", "--uts", "true", status=None).returncode != 0:
        pytest.skip("a host name of its own needs root")
    agent = job.top / "agent"
    agent.write_text("""#!/bin/sh
host=$1; shift
exec env -u LD_PRELOAD -u HARL_MPI_LISTS unshare --uts sh -c "hostname $host; $*"
""")
    agent.chmod(0o755)
    settings = {"plm_rsh_agent": agent, "if_base_do_not_resolve": 1, "btl": "self,tcp",
                "btl_tcp_if_include": "lo", "rtc": "^hwloc"}
    return {f"OMPI_MCA_{name}": value for name, value in settings.items()}


@pytest.mark.parametrize("store", ["ds21,ds12,hash", "hash"])
@pytest.mark.parametrize("forwarded", [True, False])
def test_open_mpi_on_two_hosts(striped, forwarded, store):
    program = built("blocks-openmpi")
    variables = second_host(striped)
    done = striped.run("mpirun.openmpi", *["-x", "LD_PRELOAD", "-x", "HARL_MPI_LISTS"] * forwarded,
                       "-n", 4, "--host", "localhost:2,second:2", program,
                       "mpiio", "write", "data", "a", mode="place",
                       env=variables | ALWAYS | {"HARL_LOG": "debug", "PMIX_MCA_gds": store})
    assert is_placed(striped, "data") == bool(listed(done)) == forwarded
    assert (ADVICE in done.stderr) != forwarded
    assert contents(striped, "data") == blocks("abcd")


@pytest.mark.parametrize("own, forwarded", [("-x", True), ("variable", True), ("option", False),
                                            ("file", False)])
def test_harl_run_has_open_mpi_forward_its_variables_beside_the_users_own(striped, own, forwarded):
    built("blocks-openmpi")
    variables = second_host(striped) | ALWAYS | {"HOME": striped.top}
    flags = {"-x": ["-x", "OWN=1"], "option": ["--mca", "mca_base_env_list", "OWN=1"]}.get(own, [])
    if own == "variable":
        variables["OMPI_MCA_mca_base_env_list"] = "OWN=1"
    if own == "file":
        (striped.top / ".openmpi").mkdir()
        (striped.top / ".openmpi/mca-params.conf").write_text("mca_base_env_list = OWN=1\n")
    rank = [*flags, "-n", 1, "--host", "second:2",
            "sh", "-c", 'echo "$OWN,${LD_PRELOAD##*/},$HARL_MPI_LISTS"']
    done = striped.run(HARL, "run", "--", "mpirun.openmpi", *rank, ":", *rank, env=variables)
    assert done.stdout.split() == ["1,libharl.so,always" if forwarded else "1,,"] * 2


@pytest.mark.parametrize("name, flags", [("mpich", ["-pmi-port"]),
                                         ("openmpi", ["--mca", "pmix_base_collect_data", "0"])])
@pytest.mark.parametrize("setting", ["ask", "all"])
def test_a_launcher_that_cannot_tell(striped, name, flags, setting):
    done = mixed(striped, Mpi(name), "LL", "blocks", "mpiio", "write", "data", "a", flags=flags,
                 env={"HARL_MPI_RANKS": setting})
    assert ADVICE not in done.stderr and bool(listed(done)) == (setting == "all")
    assert is_placed(striped, "data") and contents(striped, "data") == blocks("ab")


def test_a_job_that_is_mixed_on_purpose(striped, mpi):
    place(striped, "data", "ab")
    mixed(striped, mpi, "L-", "blocks", "posix", "read", "data", "a", "first",
          env={"HARL_MPI_RANKS": "ignore"})


def test_a_spawned_rank_is_not_asked_to_vote(job):
    launch(job, Mpi("openmpi"), 2, "blocks", "mpiio", "write", "data", "a", "spawn", mode="trace",
           env={"OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"})
    assert (job.root / "data").read_bytes() == blocks("abc")


def test_a_restore_during_the_open(striped, layer):
    place(striped, "data", "xyz")
    launch(striped, layer, 2, "blocks", "mpiio", "write", "data", "a",
           env=layer.variables | ALWAYS | {"RESTORE": f"{HARL} restore data"},
           preload=f"{LIBRARY} {built(f'librestorer-{layer.name}.so')}")
    assert (striped.root / "data").read_bytes() == blocks("abz")
