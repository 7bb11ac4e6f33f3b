"""Trace on the first run, place on the second: an unmodified MPI program under both MPIs."""

import hashlib
import struct
from pathlib import Path

import pytest
from conftest import BUILD

EXAMPLE = Path(__file__).parents[2] / "examples/checkpoint.c"
HARL_EXAMPLE = BUILD / "examples/harl-example"


def digest(path):
    return hashlib.sha256(path.read_bytes()).digest()


def test_the_second_run_is_placed_and_restores_to_the_same_bytes(job, mpi):
    program, data = job.top / "checkpoint", job.root / "ckpt.1.dat"
    job.state_profiles(faster=10)
    job.run(mpi.compiler, "-O1", EXAMPLE, "-o", program)
    job.run(*mpi.launch(2), program, data.name, preload=True)
    assert not job.json("stat", data)["placed"] and job.traces()
    plain = digest(data)

    later = job.root / "ckpt.2.dat"
    assert job.run(*mpi.launch(2), program, later.name, preload=True).stderr == ""
    shown = job.json("stat", later)
    assert shown["placed"] and shown["policy"] == "auto"
    assert sum(device["bytes"] for device in shown["devices"]) == data.stat().st_size
    job.harl("fsck")
    job.harl("restore", "--all")
    assert digest(later) == plain


def test_the_shipped_example_is_placed_on_its_second_run_and_notices_a_wrong_byte(job):
    data = job.root / "checkpoint.dat"
    job.state_profiles(faster=10)
    for placed in (False, True):
        shown = job.harl("run", "--", HARL_EXAMPLE, "--size=16M", "--processes=3").stdout
        assert "3 processes wrote 16 MiB" in shown and "every byte is right" in shown
        assert job.json("stat", data)["placed"] == placed
    assert "harl run" in job.run(HARL_EXAMPLE, "--check", status=1).stderr
    job.harl("restore", "--all")
    assert data.read_bytes()[-8:] == struct.pack("d", (2 << 20) / 3)
    assert "read 16 MiB back" in job.run(HARL_EXAMPLE, "--check").stdout
    with open(data, "r+b") as file:
        file.seek((5 << 20) + 7)
        file.write(b"x")
    assert f"at byte {5 << 20}" in job.run(HARL_EXAMPLE, "--check", status=1).stderr


@pytest.mark.parametrize("words", [["--size=256"], ["--size=1Mx"], ["--processes=0"], ["a", "b"]])
def test_the_shipped_example_refuses_a_slip_and_writes_nothing(bare, words):
    assert bare.run(HARL_EXAMPLE, *words, status=2).stderr.startswith("harl-example: ")
    assert list(bare.root.iterdir()) == []


@pytest.mark.parametrize("policy", ["auto", "harl", "balance", "remap", "lift", "small"])
def test_fio_verifies_under_every_policy(job, policy):
    fio = ["fio", "--name=v", "--filename=v.dat", "--size=6M", "--bs=4k", "--rw=write:12k", "--io_size=1536k",
           "--fallocate=truncate", "--verify=crc32c", "--verify_state_save=0", "--output=/dev/null"]
    job.run(*fio, mode="trace")
    job.harl("plan", "--policy", policy)
    before = digest(job.root / "v.dat")
    assert job.json("place")["files"] == [{"path": str(job.root / "v.dat"), "moved": True}]
    job.run(*fio, "--verify_only", mode="place")
    assert hashlib.sha256(job.harl("cat", "v.dat", text=False).stdout).digest() == before
    job.run(*fio, "--rw=randwrite", "--bsrange=1k-200k", mode="place")
    assert job.json("stat", "v.dat")["policy"] == policy


def test_a_file_that_is_only_read_is_not_moved(job):
    (job.root / "input").write_bytes(b"x" * 3_000_000)
    job.harl("set", ".", "--stripe", "64K")
    job.run("cksum", "input", preload=True)
    assert not job.json("stat", "input")["placed"]
    job.run("sh", "-c", "echo y >>input", preload=True)
    assert job.json("stat", "input")["placed"]
    assert job.harl("cat", "input").stdout == "x" * 3_000_000 + "y\n"


def test_place_refuses_a_file_that_is_open_and_says_why(job):
    job.harl("set", ".", "--stripe", "64K")
    with open(job.root / "busy", "wb") as file:
        file.write(b"x" * 100_000)
        file.flush()
        assert "has it open" in job.harl("place", "busy", status=1).stderr
    assert job.harl("place", "busy").stdout == "placed busy\n"
    assert job.harl("place", "busy").stdout == "nothing to move\n"
