"""Copies of inputs on a device that loses power, fills up or stops taking writes."""

import os
import time

import pytest
from harness import noise
from jobs import need
from machine import mount, unmount

MS_RDONLY, MS_REMOUNT = 1, 32


def prepare(job, data):
    """Gives the job one SSD, and an input with a filled copy there."""
    path = job.top / "inputs/mesh"
    path.parent.mkdir()
    path.write_bytes(data)
    job.init("--input", path.parent, hdds=0)
    if "gets no copies" in job.harl("status").stderr:
        pytest.skip("the temporary directory is in memory")
    job.harl("place", "--copy", path)
    return path


def copied_bytes(job, path):
    return job.json("stat", path)["copied_bytes"]


def test_a_power_cut_that_keeps_the_record_and_loses_the_data(mounts, bare):
    disk = mounts.disk(bare.top / "ssd0")
    data = noise(1, 300_000)
    path = prepare(bare, data)
    for piece in disk.path.glob("u*/copies-*/*.record"):
        with open(piece) as file:
            os.fsync(file.fileno())
    disk.load(disk.blocks())
    (backing,) = disk.path.glob("u*/copies-*/*.data")
    assert copied_bytes(bare, path) == len(data) and not backing.read_bytes().startswith(data)
    ran = bare.cat(path)
    assert ran.stdout == data and not ran.stderr
    assert backing.read_bytes().startswith(data)


def test_copies_leave_a_full_device_to_placed_files(mounts, bare):
    (bare.top / "ssd0").mkdir()
    mount("tmpfs", bare.top / "ssd0", "tmpfs", options="size=8m")
    data, output = noise(1, 5 << 20), noise(2, 6 << 20)
    path = prepare(bare, data)
    bare.harl("set", ".", "--stripe", "64K")
    bare.write("out", output)
    assert bare.read("out") == output and copied_bytes(bare, path) == 0
    assert bare.read(path) == data
    assert os.statvfs(bare.top / "ssd0").f_bavail * 4096 > (8 << 20) // 11


def test_the_next_version_of_an_image_is_not_taken_for_the_last(mounts, bare):
    need("debugfs")
    disk = mounts.disk(bare.top / "image")
    bare.init("--input", disk.path).harl("set", disk.path, "--stripe", "64K")
    (disk.path / "mesh").write_bytes(bytes(50_000))
    for seed in (1, 2):
        with open(disk.path / "mesh", "r+b") as file:
            file.write(noise(seed, 50_000))
        unmount(disk.path)
        for field in ("mtime 5", "ctime 5", "mtime_extra 0", "ctime_extra 0"):
            bare.run("debugfs", "-wR", f"set_inode_field mesh {field}", disk.device)
        mount(disk.device, disk.path, "ext4", MS_RDONLY)
        assert (disk.path / "mesh").stat().st_ctime_ns == 5 * 10**9
        assert bare.read(disk.path / "mesh") == noise(seed, 50_000)
        mount(disk.device, disk.path, flags=MS_REMOUNT)


def test_a_device_that_has_turned_read_only(mounts, bare):
    mounts.memory(bare.top / "ssd0")
    path = prepare(bare, noise(1, 300_000))
    mount("tmpfs", bare.top / "ssd0", flags=MS_REMOUNT | MS_RDONLY)
    for data in (noise(1, 300_000), noise(2, 300_000)):
        if path.read_bytes() != data:
            path.write_bytes(data)
            time.sleep(0.15)
        ran = bare.cat(path)
        assert ran.stdout == data and not ran.stderr
