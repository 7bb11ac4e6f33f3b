"""MPI-IO under both MPIs, and programs built on one."""

import pytest
from conftest import PROGRAMS


def launch(mpi, ranks):
    return " ".join(mpi.launch(ranks))


def test_mpi_io(parity, mpi):
    parity(f"{launch(mpi, 3)} mpi-io-{mpi.name}")


def test_romio_inside_open_mpi(parity):
    parity("mpirun.openmpi -n 2 --mca io ^ompio mpi-io-openmpi")


def test_fortran(parity, mpi):
    parity(f"{launch(mpi, 2)} mpi-fortran-{mpi.name}")


@pytest.mark.parametrize("order", ["$LD_PRELOAD $TOOL", "$TOOL $LD_PRELOAD"])
def test_a_second_pmpi_tool(parity, mpi, order):
    out = parity(f'{launch(mpi, 1)} env LD_PRELOAD="{order}" mpi-io-{mpi.name}',
                 env={"TOOL": PROGRAMS / f"pmpi-tool-{mpi.name}.so"})
    assert "the tool saw 5 opens" in out


def test_mpi4py(parity):
    parity('mpirun.openmpi -n 2 python3 -c "$SOURCE"', env={"SOURCE": """
import os
from mpi4py import MPI
world = MPI.COMM_WORLD
file = MPI.File.Open(world, "data", MPI.MODE_CREATE | MPI.MODE_RDWR)
file.Write_at_all(world.rank * 9000, bytes([world.rank + 1]) * 9000)
file.Close()
os.pwrite(os.open("G", os.O_WRONLY | os.O_CREAT), b"x" * 5000, world.rank * 5000)
world.Barrier()
sizes = world.gather((os.stat("data").st_size, os.stat("G").st_size))
if world.rank == 0:
    print(sizes)
"""})


def test_lammps_dumps_and_restarts(parity):
    assert "energy" in parity(
        "mpirun.openmpi -n 2 lmp -in $SOURCES/melt.lammps -screen none; cat energy",
        varying="log.lammps")
